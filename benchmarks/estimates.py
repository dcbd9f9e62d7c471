"""Whether the columns `repeats` and `noise`, and "down to the noise", are true.

Each simulated machine gives the motion that repeats, so a trial's true noise is the rest of what
is measured. A column is true if it is within a factor of 1.5 of the truth. A small part cannot be
told beside a large one, so `repeats` may also be off by half of the machine's floor, and `noise`
by a tenth of the error that repeats.

repeats, noise  the share of the trials in which the column is true or left out
said            the runs that say "down to the noise"
error           the largest measured error of a trial with that note, over the floor
quoted          the noise that it quotes, over the floor: the least and the largest
"""

import argparse
import re
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from learning import FLOOR_SEED, TRIALS, experiment
from machines import MACHINES
from machines.machine import rms
from threadpoolctl import threadpool_limits
from timing import finish, verdict

import hilctl

FACTOR, OF_FLOOR, OF_REPEATING = 1.5, 0.5, 0.1
TRUE_SHARE, MOST_ERROR = 0.9, 3.0
# These record the motion wrongly in a way that repeats, which no estimate can know.
MISRECORDED = ("f-late-5", "f-early-5", "g-offset")
QUOTE = re.compile(r"down to the noise, an NRMSE of ([\d.e-]+)\.")


@dataclass
class Tally:
    """The first two have an entry for each trial, and the others for each "down to the noise"."""

    repeats: list[bool] = field(default_factory=list)
    noise: list[bool] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    quoted: list[float] = field(default_factory=list)


def is_true(column: float | None, truth: float, slack: float) -> bool:
    if column is None:
        return True
    return truth / FACTOR <= column <= truth * FACTOR or abs(column - truth) <= slack


def add_run(tally: Tally, name: str, seed: int) -> None:
    machine, truths = MACHINES[name](seed), []
    size = np.abs(machine.reference).max()
    floor = MACHINES[name](FLOOR_SEED).floor(TRIALS - 1) / size
    with hilctl.Run.create(experiment(machine)) as run:
        for trial in range(TRIALS):
            u = run.ask()
            motion, y = machine.motion(u, trial), machine.measure(u, trial)
            truths.append((rms(machine.reference - motion) / size, rms(y - motion) / size))
            with suppress(hilctl.RunStopped):
                run.tell(y)
        records = run.history()
    for record, (repeating, noise) in zip(records, truths, strict=True):
        tally.repeats.append(is_true(record.repeating_nrmse, repeating, OF_FLOOR * floor))
        tally.noise.append(is_true(record.noise_nrmse, noise, OF_REPEATING * repeating))
        if quote := QUOTE.search(" ".join(record.notes)):
            tally.errors.append(record.nrmse / floor)
            tally.quoted.append(float(quote[1]) / floor)


def line(name: str, tally: Tally) -> str:
    text = f"{name:<17} repeats {np.mean(tally.repeats):<5.0%} noise {np.mean(tally.noise):<5.0%}"
    if not tally.quoted:
        return text.rstrip()
    quoted = f"{min(tally.quoted):.2f} to {max(tally.quoted):.2f}"
    return f"{text} said {len(tally.quoted):<3} error {max(tally.errors):.2f}  quoted {quoted}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="machines, or how their names begin")
    parser.add_argument("--seeds", type=int, default=2, help="how many (2)")
    parser.add_argument("--first-seed", type=int, default=300, help="(300)")
    chosen = parser.parse_args()
    names = [name for name in MACHINES if name.startswith(tuple(chosen.names) or "")]
    tallies = {name: Tally() for name in names if name not in MISRECORDED}
    if not tallies or chosen.seeds < 1 or chosen.first_seed < 0:
        parser.error("there is nothing to run with these names and seeds.")
    threadpool_limits(1)
    for name, tally in tallies.items():
        for seed in range(chosen.first_seed, chosen.first_seed + chosen.seeds):
            add_run(tally, name, seed)
        print(line(name, tally), flush=True)
    print()
    found = list(tallies.values())
    verdict("repeats: share that is true", np.mean([t.repeats for t in found]), least=TRUE_SHARE)
    verdict("noise: share that is true", np.mean([t.noise for t in found]), least=TRUE_SHARE)
    errors = [error for tally in found for error in tally.errors]
    misses = [max(quote, 1 / quote) for tally in found for quote in tally.quoted]
    verdict("down to the noise: error over the floor", max(errors, default=0), most=MOST_ERROR)
    verdict("down to the noise: factor of the quote", max(misses, default=1), most=FACTOR)
    finish()


if __name__ == "__main__":
    main()
