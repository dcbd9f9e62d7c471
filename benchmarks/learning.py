"""How well the default law learns on machines that differ from their models and do not repeat.

Errors are RMS, over the floor: the error that is measured with the machine's ideal input.

final   the median measured error of the last 5 trials: the median of the seeds, and the worst
true    the same for the machine's real, repeating error
to2x    the first trial within twice the floor: the median of the seeds
worst   the largest error of any later trial, over that of trial 0
peak    the largest input of any trial and seed, over the ideal input's
stops   the guard's stops in the seed that has most; the run goes on after each

With --against, the same seeds of an earlier table take the place of the targets. A machine's mean
final error and peak may be 10% above those of the table's worst seed, and its mean to2x one trial
later. The two axes whose friction varies from trial to trial get 35% and four trials.
"""

import argparse
import json
import re
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from machines import MACHINES
from machines.machine import Machine, rms
from scoring.fitness import LearnedInput, summary
from scoring.options import parse, parser_for
from scoring.sheets import Panel, write_sheets
from threadpoolctl import threadpool_limits
from timing import finish, verdict

import hilctl

TRIALS, LAST = 21, 5
FLOOR_SEED = 99

# The most that each figure may be.
TARGETS = {
    "g-payload": {"final": 1.2, "error at trial 15": 2, "stops": 0},
    "g-drift": {"final": 2.5, "stops": 0},
    "a-piezo-memory": {"final": 4},
    "a-piezo-fast": {"final": 2.5},
    "c-geared": {"final": 3.5},
    "c-friction-only": {"final": 3.5},
    "g-bump-1": {"to2x": 6},
    "g-glitch-0": {"peak": 1.3},
    "g-hum": {"true": 0.2, "stops": 0},
    "f-jitter-2": {"peak": 2, "stops": 0},
    "g-start": {"peak": 2},
    "d-arm-diagonal": {"to2x": 8, "peak": 2},
    "h-machine-10x": {"to2x": 7, "stops": 1},
    "h-machine-0.1x": {"to2x": 4},
    "h-machine-0.001x": {"to2x": 5},
}

# The words by which each kind of note is known. None of them is true of the plain axis.
NOTES = {
    "surprise": "far from its prediction",
    "bump": "had a disturbance",
    "spike": "has a spike",
    "hum": "has a hum",
    "drift": "machine drifts",
    "change": "machine changed",
    "lag": r"samples (later|sooner) than",
    "offset": "has an offset",
    "jitter": "shifts in time",
    "start": "begins in another state",
    "no response": "does not follow",
    "stall": "gained little",
}
# The note that each event must get, with its trial, time or direction.
EVENTS = {
    "g-bump-1": "Trial 1 had a disturbance",
    "g-bump-8": "Trial 8 had a disturbance",
    "g-glitch-0": r"spike at t = 0\.45 s",
    "g-glitch-8": r"spike at t = 0\.45 s",
    "g-hum": "hum at 50 Hz",
    "g-drift": "machine drifts",
    "g-payload": "machine changed at trial 10",
    "f-late-5": "samples later than",
    "f-early-5": "samples sooner than",
    "g-offset": "the sensor has an offset",
}
NOTED_SHARE, FALSE_SHARE = 0.9, 0.1

# Figures by machine, seed and name.
Table = dict[str, dict[str, dict[str, float]]]
STORED = ("final", "true", "to2x", "worst", "peak", "stops")
# How far chance may take a figure: a factor, and a number of trials.
MARGIN, WIDE_MARGIN = (1.1, 1), (1.35, 4)
VARYING_FRICTION = ("c-geared", "c-friction-only", "new-hydraulic")


@dataclass(frozen=True)
class Outcome:
    """One run. Each list has an entry for each trial."""

    measured: list[float]
    true: list[float]
    peaks: list[float]
    notes: list[str]
    stops: int
    learned: LearnedInput

    def says(self, pattern: str) -> bool:
        return any(re.search(pattern, note) for note in self.notes)


def experiment(machine: Machine) -> hilctl.Experiment:
    if isinstance(machine.model, dict):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # CasADi's, on numpy's functions
            model = hilctl.Model.from_continuous(**machine.model, ts=machine.ts)
    else:
        model = hilctl.LinearModel(*machine.model, ts=machine.ts)
    settings = {"model": model, "reference": machine.reference, "limits": machine.limits}
    if machine.first_input is not None:
        settings["first_input"] = machine.first_input
    return hilctl.Experiment.from_settings(settings)


def learn(name: str, seed: int) -> Outcome:
    machine, measured, true, peaks, stops = MACHINES[name](seed), [], [], [], 0
    with hilctl.Run.create(experiment(machine)) as run:
        for trial in range(TRIALS):
            u = run.ask()
            true.append(rms(machine.reference - machine.motion(u, trial)))
            y = machine.measure(u, trial)
            measured.append(rms(machine.reference - y))
            peaks.append(np.abs(u).max() / np.abs(machine.ideal_input).max())
            try:
                run.tell(y)
            except hilctl.RunStopped:
                stops += 1
        notes = [" ".join(record.notes) for record in run.history()]
    before = np.zeros(u.shape[1]) if machine.first_input is None else machine.first_input[0]
    learned = LearnedInput(u, before, machine.ideal_input)
    return Outcome(measured, true, peaks, notes, stops, learned)


def figures(outcomes: Sequence[Outcome], floor: float) -> dict[str, float]:
    errors = np.array([each.measured for each in outcomes]) / floor
    finals, reached = np.median(errors[:, -LAST:], axis=1), errors < 2
    return {
        "final": np.median(finals),
        "worst final": finals.max(),
        "true": np.median([each.true[-LAST:] for each in outcomes]) / floor,
        "to2x": np.median(np.where(reached.any(axis=1), reached.argmax(axis=1), np.inf)),
        "worst": np.max(errors[:, 1:] / errors[:, :1]),
        "peak": np.max([each.peaks for each in outcomes]),
        "stops": max(each.stops for each in outcomes),
        "error at trial 15": np.median(errors[:, 15]),
    }


def seed_figures(outcome: Outcome, floor: float) -> dict[str, float]:
    """One run's row. If it never comes within twice the floor, to2x is the number of trials."""
    found = figures([outcome], floor)
    found["to2x"] = min(found["to2x"], TRIALS)
    row = {key: found[key] for key in STORED} | outcome.learned.figures()
    return {key: float(f"{value:.4g}") for key, value in row.items()}


def write_table(table: Table, path: Path) -> None:
    """A machine to a line."""
    rows = [f"  {json.dumps(name)}: {json.dumps(row)}" for name, row in table.items()]
    path.write_text("{\n" + ",\n".join(rows) + "\n}\n")


def line(name: str, found: dict[str, float], outcomes: Sequence[Outcome]) -> str:
    """It ends with the number of seeds that had each kind of note."""
    shown = [f"{key} {found[key]:<6.3g}" for key in ("true", "to2x", "worst", "peak", "stops")]
    counts = {kind: sum(each.says(words) for each in outcomes) for kind, words in NOTES.items()}
    noted = ", ".join(f"{kind} {count}" for kind, count in counts.items() if count)
    final = f"{found['final']:.3g} ({found['worst final']:.3g})"
    scores = summary([each.learned for each in outcomes])
    return f"{name:<17} final {final:<14} {' '.join(shown)} {scores} {noted}".rstrip()


def judge(name: str, found: dict[str, float], outcomes: Sequence[Outcome]) -> None:
    for figure, most in TARGETS.get(name, {}).items():
        verdict(f"{name}: {figure}", found[figure], most=most)
    if name in EVENTS:
        share = np.mean([each.says(EVENTS[name]) for each in outcomes])
        verdict(f"{name}: share of the seeds with its note", share, least=NOTED_SHARE)
    if name == "axis":
        share = np.mean([each.says("|".join(NOTES.values())) for each in outcomes])
        verdict("axis: share of the seeds with a false note", share, most=FALSE_SHARE)


def compare(table: Table, earlier: Table) -> None:
    for name, seeds in table.items():
        factor, trials = WIDE_MARGIN if name in VARYING_FRICTION else MARGIN
        for figure in ("final", "to2x", "peak"):
            mean = np.mean([row[figure] for row in seeds.values()])
            worst = max(earlier[name][seed][figure] for seed in seeds)
            most = worst + trials if figure == "to2x" else worst * factor
            verdict(f"{name}: {figure}, against {worst:g}", mean, most=most)


def read_table(path: Path, names: Sequence[str], seeds: range) -> Table:
    """Exits if it lacks a machine or a seed, before minutes are spent on them."""
    try:
        table = json.loads(path.read_text())
    except (OSError, ValueError) as error:
        sys.exit(f"{path} cannot be read: {error}")
    for name, seed in product(names, seeds):
        if str(seed) not in table.get(name, {}):
            sys.exit(f"{path} has no seed {seed} of {name}. See --first-seed and --seeds.")
    return table


def options() -> argparse.Namespace:
    parser = parser_for(__doc__, names="machines, or how their names begin")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write each seed's figures")
    parser.add_argument("--against", type=Path, metavar="FILE", help="compare with such a file")
    chosen = parse(parser)
    for start in chosen.names:
        if not any(name.startswith(start) for name in MACHINES):
            parser.error(f'no machine begins with "{start}". There are: {", ".join(MACHINES)}.')
    return chosen


def main() -> None:
    chosen, results, table, panels = options(), [], {}, []
    seeds = range(chosen.first_seed, chosen.first_seed + chosen.seeds)
    names = [name for name in MACHINES if name.startswith(tuple(chosen.names) or "")]
    earlier = read_table(chosen.against, names, seeds) if chosen.against else None
    print(f"Seeds {seeds[0]} to {seeds[-1]}, trials 0 to {TRIALS - 1}", flush=True)
    # A sum's last digit depends on the threads, and the other cores have runs of their own.
    threadpool_limits(1)
    with ProcessPoolExecutor(chosen.workers, initializer=threadpool_limits, initargs=(1,)) as pool:
        for name in names:
            outcomes = list(pool.map(partial(learn, name), seeds))
            machine = MACHINES[name](FLOOR_SEED)
            floor = machine.floor(TRIALS - 1)
            found = figures(outcomes, floor)
            print(line(name, found, outcomes), flush=True)
            results.append((name, found, outcomes))
            panels.append(Panel(name, outcomes[0].learned, machine.ts, machine.limits))
            table[name] = {
                str(seed): seed_figures(outcome, floor)
                for seed, outcome in zip(seeds, outcomes, strict=True)
            }
    if chosen.json:
        write_table(table, chosen.json)
    if chosen.plots:
        write_sheets(panels, chosen.plots, "learning")
    print()
    if earlier:
        compare(table, earlier)
    else:
        for result in results:
            judge(*result)
    finish()


if __name__ == "__main__":
    main()
