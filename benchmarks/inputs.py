"""Whether the default law's input is fit to play, on machines from other people's simulators.

Errors are measured ones, in floors. A channel's floor is the RMS of its sensor's noise and
rounding, and the figure for several channels is the RMS of theirs. Probes count as trials. The
targets of `sticky` are medians of 16 seeds, which it gets unless --seeds is given.

final   the median error of the last 5 trials: the median of the seeds, and the worst
to2x    the first trial within twice the floor: the median of the seeds, and the worst
worst   the largest error of any later trial, over that of trial 0
stops   the guard's stops in the seed that has most; the run goes on after each
"""

import argparse
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import numpy as np
from outside import MACHINES, available
from outside.machine import Machine
from outside.runs import TRIALS, Outcome, learn
from outside.targets import final, judge, to2x
from outside.yardstick import WEIGHTS, simple
from scoring.fitness import LearnedInput, summary
from scoring.options import SEEDS, parse, parser_for
from scoring.sheets import Panel, write_sheets
from threadpoolctl import threadpool_limits
from timing import finish

MORE_SEEDS = {"sticky": 16}


def run_seed(name: str, weight: float | None, seed: int) -> Outcome:
    """With the yardstick at that `weight`, or else with the default law."""
    machine = MACHINES[name](seed)
    return learn(machine) if weight is None else simple(machine, weight)


def learned(machine: Machine, run: Outcome) -> LearnedInput:
    return LearnedInput(run.trials[-1].u, machine.first_input[0], machine.ideal_input)


def line(title: str, machine: Machine, runs: Sequence[Outcome]) -> str:
    finals, firsts = [final(run) for run in runs], [to2x(run) for run in runs]
    ended = f"{np.median(finals):.3g} ({max(finals):.3g})"
    reached = f"{np.median(firsts):g} ({max(firsts):g})"
    worst = max(run.errors[1:].max(initial=0) / run.errors[0] for run in runs)
    stops = max(len(run.stops) for run in runs)
    scores = summary([learned(machine, run) for run in runs])
    shown = f"final {ended:<14} to2x {reached:<10} worst {worst:<6.3g} stops {stops:<2}"
    return f"{title:<19} {shown} {scores}".rstrip()


def show_trials(machine: Machine, run: Outcome, seed: int) -> None:
    print(f"    seed {seed}")
    for number, trial in enumerate(run.trials):
        peak = np.abs(trial.u - machine.first_input[0]).max()
        marks = ["(probe)"] * trial.probe + ["(stopped)"] * (number in run.stops)
        said = " ".join([*marks, *trial.notes])
        print(f"    {number:>4}  error {trial.error:<9.3g} peak {peak:<8.3g} {said}".rstrip())


def report(title: str, machine: Machine, runs: dict[int, Outcome], verbose: bool) -> None:
    played = [run for run in runs.values() if run.trials]
    print(line(title, machine, played) if played else title, flush=True)
    for seed, run in runs.items():
        if verbose:
            show_trials(machine, run, seed)
        if run.failure:
            print(f"    seed {seed} ended after {len(run.trials)} trials. {run.failure}")


def options() -> argparse.Namespace:
    parser = parser_for(__doc__, names="machines (all)")
    parser.set_defaults(seeds=None)
    parser.add_argument("-v", "--verbose", action="store_true", help="show each trial")
    parser.add_argument("--simple", action="store_true", help="run the yardstick, unjudged")
    chosen = parse(parser)
    for name in chosen.names:
        if name not in MACHINES:
            parser.error(f'there is no machine "{name}". There are: {", ".join(MACHINES)}.')
    return chosen


def main() -> None:
    chosen, results, panels = options(), {}, []
    names = available(chosen.names or MACHINES)
    weights: Sequence[float | None] = WEIGHTS if chosen.simple else [None]
    print(f"Seeds from {chosen.first_seed}, trials 0 to {TRIALS - 1}", flush=True)
    # A sum's last digit depends on the threads, and the other cores have runs of their own.
    threadpool_limits(1)
    with ProcessPoolExecutor(chosen.workers, initializer=threadpool_limits, initargs=(1,)) as pool:
        for name, weight in product(names, weights):
            count = chosen.seeds or MORE_SEEDS.get(name, SEEDS)
            seeds = range(chosen.first_seed, chosen.first_seed + count)
            runs = list(pool.map(partial(run_seed, name, weight), seeds))
            machine = MACHINES[name](seeds[0])
            title = name if weight is None else f"{name} {weight}"
            report(title, machine, dict(zip(seeds, runs, strict=True)), chosen.verbose)
            results[name] = runs
            if runs[0].trials:
                panels.append(Panel(title, learned(machine, runs[0]), machine.ts, machine.limits))
    if chosen.plots:
        write_sheets(panels, chosen.plots, "yardstick" if chosen.simple else "inputs")
    if not chosen.simple:
        print()
        for name, runs in results.items():
            judge(name, runs)
    finish()


if __name__ == "__main__":
    main()
