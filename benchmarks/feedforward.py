"""What one learned move does for the others.

Each machine learns one move for 12 trials, and then begins another with `[carry]`. The cut is the
factor by which that divides the new move's first error: with the gains alone, and as carried over.
"""

import argparse
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from machines.linear import Array
from outside import MACHINES, available
from outside.machine import Machine, move
from outside.runs import learn, play
from threadpoolctl import threadpool_limits
from timing import finish, verdict

import hilctl


class Case(NamedTuple):
    learned: dict[str, float]
    new: dict[str, float]
    cut: float
    reaches_floor: bool = True


CASES = {
    "stage": Case({}, {"distance": 0.003, "duration": 0.1}, 30),
    "dc_motor": Case({}, {"distance": 12.0, "duration": 0.18}, 500),
    "crane": Case({}, {"distance": 1.0, "duration": 2.8}, 100),
    "quadrotor": Case({}, {"size": 0.7, "lap": 4.3}, 25),
    "kuka": Case({}, {"size": -0.6, "duration": 0.7}, 300),
    "sticky": Case(
        {"distance": 0.04, "duration": 0.3}, {"distance": 0.02, "duration": 0.2}, 8, False
    ),
}
TRIALS, NEW_TRIALS = 13, 5
CHAIN, CHAIN_TRIALS, GOOD_ENOUGH = 20, 40, 10e-6
# A stage under a PID controller, in kg, N s/m and N.
KNOWN = {"acceleration": 12.0, "velocity": 45.0, "friction": 8.0}
KNOWN_RUNS = 10


def carried(machine: Machine, run: Path) -> Machine:
    return replace(machine, settings=machine.settings | {"carry": {"run": str(run)}})


def other_move(name: str, seed: int, folder: Path) -> tuple[float, float, float]:
    """The cut with the gains alone and as carried over, and the first trial within two floors."""
    case, run = CASES[name], folder / name
    if not run.exists():
        learn(MACHINES[name](seed, **case.learned), TRIALS, run)
    new = partial(MACHINES[name], seed + 1, **case.new)
    before = play(new(), new().first_input, 0).error
    gains_alone = play(new(), hilctl.feedforward([run]).input(new().reference), 0).error
    errors = learn(carried(new(), run), NEW_TRIALS).errors
    return before / gains_alone, before / errors[0], min(np.flatnonzero(errors < 2), default=np.inf)


def chain(seed: int, folder: Path) -> int:
    """The trials in all, for random moves of the tutorial's stage that each begin from the last."""
    rng, trials = np.random.default_rng(seed), 0
    for number in range(CHAIN):
        distance = rng.choice([-1, 1]) * rng.uniform(0.001, 0.005)
        machine = MACHINES["stage"](seed + number, distance, rng.uniform(0.1, 0.3))
        if number:
            machine = carried(machine, folder / f"move{number - 1}")
        experiment = hilctl.Experiment.from_settings(machine.settings)
        with hilctl.Run.create(experiment, folder / f"move{number}") as run:
            error = np.inf
            while error > GOOD_ENOUGH and run.trials < CHAIN_TRIALS:
                y = machine.measure(run.ask(), run.trials)
                run.tell(y)
                error = np.sqrt(np.mean((machine.reference - y) ** 2))
            trials += run.trials
    return trials


def known_stage(seed: int) -> tuple[dict[str, Any], Callable[[Array], Array]]:
    """Its settings, and a function that plays an input on it. It sticks while it is at rest."""
    rng, ts = np.random.default_rng(seed), 1e-3
    t = ts * np.arange(900)
    distance, duration = rng.uniform(0.02, 0.06), rng.uniform(0.2, 0.3)
    r = distance * (move(t, 0.05, duration) - move(t, 0.47, duration))
    mass, viscous, coulomb = KNOWN.values()
    kp, kd = 1e5, 1.6e3

    def measure(u: Array) -> Array:
        x = v = before = 0.0
        y = rng.normal(0, 1e-6, len(t))
        for k in range(len(t)):
            y[k] += x
            error = r[k] - y[k]
            force = kp * error + kd * (error - before) / ts + u[k, 0] - viscous * v
            force -= np.clip(force + mass * v / ts, -coulomb, coulomb)
            x += ts * v + ts**2 / 2 * force / mass
            v += ts * force / mass
            before = error
        return y

    model = {"kind": "tf", "num": [1.0], "den": [10.0, 0.0, 0.0], "continuous": True, "ts": ts}
    controller = {"kind": "pid", "kp": kp, "kd": kd, "filter_time": ts / 2}
    return {"model": model, "controller": controller, "reference": r}, measure


def known_gains(seed: int) -> tuple[float, bool]:
    """The largest relative error of the three gains, and whether each margin covers its error."""
    settings, measure = known_stage(seed)
    with hilctl.Run.create(hilctl.Experiment.from_settings(settings)) as run:
        for _ in range(TRIALS):
            run.tell(measure(run.ask()))
        found = hilctl.feedforward([run])
    errors = {name: abs(found.gains.get(name, 0.0) - value) for name, value in KNOWN.items()}
    is_covered = all(error <= found.margins.get(name, 0.0) for name, error in errors.items())
    return max(errors[name] / value for name, value in KNOWN.items()), is_covered


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*CASES, "chain", "known"])
    parser.add_argument("--seed", type=int, default=500)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="of the learned runs, to reuse")
    chosen = parser.parse_args()
    threadpool_limits(1)
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor() as pool:
        names = available(name for name in chosen.names if name in CASES)
        each = partial(other_move, seed=chosen.seed, folder=chosen.keep or Path(scratch))
        for name, (gains_alone, cut, to2x) in zip(names, pool.map(each, names), strict=True):
            print(f"{name}: the gains alone cut the error {gains_alone:.0f} times")
            verdict(f"{name}: cut of the first error", cut, least=CASES[name].cut)
            if CASES[name].reaches_floor:
                verdict(f"{name}: first trial within twice the floor", to2x, most=4)
        if "chain" in chosen.names:
            verdict(
                f"Trials for {CHAIN} moves", chain(chosen.seed, Path(scratch)), most=CHAIN_TRIALS
            )
        if "known" in chosen.names:
            seeds = range(chosen.seed, chosen.seed + KNOWN_RUNS)
            errors, covered = zip(*pool.map(known_gains, seeds), strict=True)
            verdict("Known stage: largest error of a gain, %", 100 * max(errors), most=10)
            verdict("Known stage: share of runs whose margins cover", np.mean(covered), least=0.9)
    finish()


if __name__ == "__main__":
    main()
