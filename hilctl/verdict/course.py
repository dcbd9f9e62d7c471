"""What a verdict rests on: a run's first and latest trials, and how it came to a halt."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from hilctl.signals.metrics import rms
from hilctl.signals.signal import Array, Signal
from hilctl.task.channels import Channel, Channels
from hilctl.task.task import Task

# So many trials from each end of a run are looked at, so that a long run costs no more.
EARLY, RECENT = 6, 6

Cause = Literal["refused", "breach", "blocked", "infeasible", "diverging", "unsolved"]


@dataclass(frozen=True, eq=False)
class Played:
    """A completed trial, at the plant's rate."""

    number: int
    parent: int | None
    u: Signal
    y: Signal
    effort: Signal | None = None


@dataclass(frozen=True, eq=False)
class Halt:
    """Why no trial followed the last.

    `u` is the input that was not played, and `y` the output that was predicted for it.
    """

    cause: Cause
    reason: str
    u: Signal | None = None
    # (2, outputs): the least and the greatest.
    y: Array | None = None


@dataclass(frozen=True, eq=False)
class Course:
    """`early` has the probes too. `first`, `best` and `recent` have only trials that count."""

    task: Task
    channels: Channels
    law: str
    trials: int
    probes: int
    early: list[Played]
    recent: list[Played]
    first: Played | None
    best: Played | None
    halt: Halt | None
    # Whether the latest trial has an estimate, by which more of its error repeats than is noise.
    is_estimated_to_repeat: bool

    @property
    def latest(self) -> Played:
        return self.recent[-1]

    @property
    def origin(self) -> Played:
        assert self.first is not None
        return self.first

    @property
    def first_step(self) -> tuple[Played, Played] | None:
        """The first trial, and the first that a law made from it."""
        first = self.origin
        for trial in self.early:
            is_learned = trial.parent == first.number and trial.number > first.number + self.probes
            if is_learned and not np.array_equal(trial.u, first.u):
                return first, trial
        return None

    def error(self, trial: Played) -> Signal:
        """At every sample, whether or not it counts."""
        return self.task.plant_reference - trial.y

    def counted(self, signal: Signal) -> Signal:
        task = self.task
        return signal if task.points is None else task.rates.sampled(signal)[task.points]

    def rms_errors(self, trial: Played) -> Array:
        return self.task.rms_errors(trial.y)

    def relative_error(self, trial: Played, outputs: Array) -> float:
        """The RMS over those outputs of each one's error over its size."""
        shares = (self.rms_errors(trial) / self.task.sizes)[outputs]
        return float(rms(shares[:, None])[0])

    @cached_property
    def spans(self) -> Array:
        """(outputs,): how far each is asked to go. From 318 K to 330 K, that is 12 K."""
        moves = np.ptp(self.counted(self.task.plant_reference), axis=0)
        errors = np.abs(self.counted(self.error(self.origin))).max(axis=0)
        spans = np.maximum(moves, errors)
        # An output that is to stay where it is takes its measure from those that move.
        return np.where(moves > 0, spans, np.maximum(spans, moves.max()))

    def output(self, index: int | np.integer) -> Channel:
        return self.channels.outputs[index]
