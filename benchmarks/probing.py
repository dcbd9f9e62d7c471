"""How soon the default law learns a machine with no model, when `probe` is a quarter of the ideal
input's peak. The probes count as trials, and errors are RMS, over the machine's floor.

to2x    the first trial within twice the floor: the median of the seeds, and the worst
final   the median measured error of the last 5 trials: the median of the seeds, and the worst
peak    the largest input of any trial and seed, over the ideal input's
stops   the guard's stops in the seed that has most; the run goes on after each
"""

import argparse

import numpy as np
from machines import MACHINES
from machines.machine import rms
from threadpoolctl import threadpool_limits
from timing import finish, verdict

import hilctl

TRIALS, LAST, FIRST_SEED, FLOOR_SEED = 16, 5, 100, 99
# The trial by which each must be within twice its floor.
TARGETS = {"axis": 7, "e-thermal-42s": 7, "j-mirrored": 7, "a-piezo": 10}


def learn(name: str, seed: int) -> tuple[list[float], float, int]:
    """Each trial's error, the largest input over the ideal one's, and the guard's stops."""
    machine, errors, peak, stops = MACHINES[name](seed), [], 0.0, 0
    ideal, inputs = float(np.abs(machine.ideal_input).max()), machine.ideal_input.shape[1]
    model = {"kind": "unknown", "ts": machine.ts, "probe": ideal / 4, "inputs": inputs}
    settings = {"model": model, "reference": machine.reference, "limits": machine.limits}
    if machine.first_input is not None:
        settings["first_input"] = machine.first_input
    with hilctl.Run.create(hilctl.Experiment.from_settings(settings | {"seed": seed})) as run:
        for trial in range(TRIALS):
            u = run.ask()
            y = machine.measure(u, trial)
            errors.append(rms(machine.reference - y))
            peak = max(peak, np.abs(u).max() / ideal)
            try:
                run.tell(y)
            except hilctl.RunStopped:
                stops += 1
    return errors, peak, stops


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="machines (those that have a target)")
    parser.add_argument("--seeds", type=int, default=5, help="how many (5)")
    chosen, slowest = parser.parse_args(), {}
    if chosen.seeds < 1 or not set(chosen.names) <= set(MACHINES):
        parser.error(f"give at least one seed, and machines of: {', '.join(MACHINES)}.")
    threadpool_limits(1)
    for name in chosen.names or TARGETS:
        runs = [learn(name, FIRST_SEED + i) for i in range(chosen.seeds)]
        measured, peaks, stops = zip(*runs, strict=True)
        errors = np.array(measured) / MACHINES[name](FLOOR_SEED).floor(TRIALS - 1)
        finals, reached = np.median(errors[:, -LAST:], axis=1), errors < 2
        firsts = np.where(reached.any(axis=1), reached.argmax(axis=1), np.inf)
        slowest[name] = firsts.max()
        print(
            f"{name:<17} to2x {np.median(firsts):g} ({firsts.max():g})  "
            f"final {np.median(finals):.3g} ({finals.max():.3g})  "
            f"peak {max(peaks):.3g}  stops {max(stops)}",
            flush=True,
        )
    print()
    for name in filter(TARGETS.__contains__, slowest):
        verdict(f"{name}: to2x of the worst seed", slowest[name], most=TARGETS[name])
    finish()


if __name__ == "__main__":
    main()
