"""A run of the default law on a machine, and what any run leaves to be scored."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from machines.linear import Array

import hilctl
from outside.machine import Machine

TRIALS = 21


@dataclass(frozen=True)
class Trial:
    u: Array
    y: Array
    # The RMS of the channels' measured errors, each in its own floors.
    error: float
    probe: bool = False
    notes: list[str] = field(default_factory=list)


@dataclass
class Outcome:
    trials: list[Trial] = field(default_factory=list)
    # The trials at which the guard stopped the run, and the error that ended it early, if any.
    stops: list[int] = field(default_factory=list)
    failure: str | None = None

    @property
    def errors(self) -> Array:
        return np.array([trial.error for trial in self.trials])


def play(machine: Machine, u: Array, number: int, probe: bool = False) -> Trial:
    y = machine.measure(u, number)
    return Trial(u, y, float(np.sqrt(np.mean(machine.errors(y) ** 2))), probe)


def learn(machine: Machine, trials: int = TRIALS, folder: Path | None = None) -> Outcome:
    """The run goes on after each stop by the guard, whose message joins that trial's notes."""
    outcome = Outcome()
    with hilctl.Run.create(hilctl.Experiment.from_settings(machine.settings), folder) as run:
        try:
            for _ in range(trials):
                _advance(run, machine, outcome)
        except hilctl.HilctlError as error:
            outcome.failure = f"{type(error).__name__}: {error}"
    return outcome


def _advance(run: hilctl.Run, machine: Machine, outcome: Outcome) -> None:
    number, said = len(outcome.trials), []
    try:
        u = run.ask()
    except hilctl.RunStopped as stop:
        outcome.stops.append(number)
        said.append(str(stop))
        u = run.ask()
    trial = play(machine, u, number)
    # It was played, so it counts even if the law fails on it.
    outcome.trials.append(trial)
    try:
        record = run.tell(trial.y)
    except hilctl.RunStopped as stop:
        outcome.stops.append(number)
        said.append(str(stop))
        record = stop.record
    outcome.trials[-1] = replace(trial, probe=record.probe, notes=[*said, *record.notes])
