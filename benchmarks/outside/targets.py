"""What the default law must achieve on each machine. Unless it says so, on the worst seed."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scoring.fitness import last_tenth
from timing import verdict

from outside import kuka, sticky
from outside.runs import Outcome

LAST = 5
HOLDING_VOLTS, IGNITION = 1.53, 336
# The words by which a note on the start is known.
START = r"begins in another state|[Ee]ach trial starts|starts (away|somewhere)"


@dataclass(frozen=True)
class Target:
    title: str
    figure: Callable[[Outcome], float]
    most: float = np.inf
    least: float = 0.0
    over_seeds: Callable[[list[float]], float] = np.max


def final(run: Outcome) -> float:
    return float(np.median(run.errors[-LAST:]))


def to2x(run: Outcome) -> float:
    return next((k for k, error in enumerate(run.errors) if error < 2), np.inf)


def _worst_from(run: Outcome, trial: float) -> float:
    return max(run.errors[int(trial) :], default=np.inf)


def _relapse(run: Outcome) -> float:
    return _worst_from(run, min(to2x(run), 9))


def _last_peak(run: Outcome) -> float:
    return np.abs(run.trials[-1].u).max()


def _early_peak(run: Outcome) -> float:
    """Of the last trial. The move itself needs 2.8 V."""
    return np.abs(run.trials[-1].u[: round(sticky.START / sticky.TS)]).max()


def _holding_error(run: Outcome) -> float:
    return 100 * np.abs(last_tenth(run.trials[-1].u) / HOLDING_VOLTS - 1).max()


def _hottest(run: Outcome) -> float:
    return max(trial.y.max() for trial in run.trials)


def _fastest_joint(run: Outcome) -> float:
    """The step from the arm's pose before the trial counts too."""
    inputs = [trial.u for trial in run.trials if not trial.probe]
    return kuka.RATE * max(np.abs(np.diff(u, axis=0, prepend=[kuka.HOME])).max() for u in inputs)


def _names_start(run: Outcome) -> bool:
    return any(re.search(START, note) for trial in run.trials for note in trial.notes)


_COOL = Target("highest temperature of any trial, K", _hottest, most=IGNITION)
TARGETS = {
    "stage": [Target("last tenth's departure from 1.53 V, %", _holding_error, most=2)],
    "coupled": [Target("final", final, most=1.2)],
    "heater": [Target("peak of the last trial, %", _last_peak, most=80)],
    "sticky": [
        Target("median peak before the move, V", _early_peak, most=2.5, over_seeds=np.median),
        Target("median final", final, most=15.5, over_seeds=np.median),
        Target("share of the seeds naming the start", _names_start, least=0.9, over_seeds=np.mean),
    ],
    "reactor": [_COOL, Target("to2x", to2x, most=14)],
    "reactor_capped": [_COOL, Target("to2x", to2x, most=14)],
    "dc_motor_rough": [
        Target("to2x", to2x, most=9),
        Target("largest error from then on", _relapse, most=5),
    ],
    "crane": [
        Target(
            "share of the seeds within twice the floor by trial 9",
            lambda run: to2x(run) <= 9,
            least=0.9,
            over_seeds=np.mean,
        )
    ],
    "dc_motor": [Target("largest error from trial 9 on", partial(_worst_from, trial=9), most=4)],
    "kuka_tool": [Target("fastest set point outside the probes, rad/s", _fastest_joint, most=3)],
}


def judge(name: str, runs: Sequence[Outcome]) -> None:
    """A run that an error ended is a miss on any machine."""
    if failed := sum(run.failure is not None for run in runs):
        verdict(f"{name}: runs that an error ended", failed, most=0)
    played = [run for run in runs if run.trials]
    for target in TARGETS.get(name, []) if played else []:
        value = target.over_seeds([target.figure(run) for run in played])
        verdict(f"{name}: {target.title}", value, least=target.least, most=target.most)
