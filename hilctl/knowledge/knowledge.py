"""All that is known of the machine, and the one prediction that follows from it."""

from dataclasses import dataclass

import numpy as np

from hilctl.knowledge.correction import Correction
from hilctl.lifted.trial_map import TrialMap
from hilctl.signals.signal import Array, Signal
from hilctl.task.task import Task


@dataclass(frozen=True, eq=False)
class Knowledge:
    """From one trial to another, the output changes by H (g(u₂) − g(u₁)).

    `given` is the user's model, or the probed one, which a classical law steps on. `model` is g:
    the same with its parameters refitted. `correction` is H, once a step has shown anything.
    Steps have confirmed H for changes of g up to `trusted`, as an RMS over the correction's sizes.
    """

    given: TrialMap
    model: TrialMap
    correction: Correction | None = None
    trusted: float = 0.0

    @classmethod
    def of(cls, model: TrialMap) -> "Knowledge":
        """Before any trial."""
        return cls(model, model)

    @property
    def task(self) -> Task:
        return self.given.task

    def likeliest(self, change: Signal) -> Signal:
        """The change of the machine's output, for a change of g. Both are (samples, outputs)."""
        return change if self.correction is None else self.correction(change)

    def possible(self, change: Signal) -> Array:
        """(cases, samples, outputs): the changes that a limit must allow for.

        A machine that seems weak may only be stuck, and then do all that the model says. So the
        second case goes back to the model's word, at the frequencies where H is in doubt and for
        the part of the step that is larger than `trusted`.
        """
        likeliest = self.likeliest(change)
        if self.correction is None:
            return likeliest[None]
        gap = np.sign(self.correction.gain) * change - likeliest
        size = np.sqrt(np.mean((change[self.task.rows] / self.correction.sizes) ** 2))
        untried = 1 - self.trusted / size if size > self.trusted else 0.0
        doubtful = self.correction.doubtful_part(gap)
        return np.array([likeliest, likeliest + doubtful + untried * (gap - doubtful)])

    @property
    def gain(self) -> float:
        """Roughly, the factor from a change of g to those that are `possible`."""
        if self.correction is None:
            return 1.0
        return self.correction.gain if self.trusted else float(np.sign(self.correction.gain))
