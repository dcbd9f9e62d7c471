"""What a learning law is: a function of the trials so far, with no I/O."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from hilctl.estimation.belief import Belief
from hilctl.estimation.estimate import Estimate
from hilctl.estimation.estimator import Estimator
from hilctl.knowledge.knowledge import Knowledge
from hilctl.lifted.trial_map import TrialMap
from hilctl.settings import Table
from hilctl.task.trial import History, Trial, Update


@dataclass(frozen=True, kw_only=True)
class Law(ABC):
    """A law's fields are the keys of its `[law]` table."""

    # Whether its input meets the limits by itself.
    keeps_limits: ClassVar[bool] = False
    # Whether it continues an input over the last samples, which reach no output.
    ends_smoothly: ClassVar[bool] = False

    @abstractmethod
    def check(self, model: TrialMap) -> None:
        """Raise an InputError, before any trial, if the law cannot work with this model."""

    def start(self, known: Knowledge) -> Update | None:
        """Trial 0's input, for a law that does not begin with the experiment's."""
        return None

    def adopted(self, known: Knowledge, base: Trial) -> Knowledge:
        """What it goes by in a step from that trial, and so what the loop judges the step by."""
        return known

    def learned_from(self, memory: Table) -> int | None:
        """The trial that an update went on from, if it may be another than the latest."""
        return None

    @abstractmethod
    def update(self, known: Knowledge, history: History) -> Update:
        """A classical law steps on `known.given`. The rest serves only to keep the limits."""


@dataclass(frozen=True, kw_only=True)
class EstimatingLaw(Law):
    """A law that steps on the estimate. The loop keeps that up to date, and calls `step`."""

    refit: bool = True

    @abstractmethod
    def step(self, estimate: Estimate, history: History) -> Update: ...

    def update(self, known: Knowledge, history: History) -> Update:
        """With no journal to keep the estimate in, it is made from all the trials."""
        estimator = Estimator(known.given, history.recall, refit=self.refit, anchor=True)
        estimate = estimator.update(Belief(), 0).estimate
        for number in range(1, history.latest.number + 1):
            estimate = estimator.update(estimate.belief, number).estimate
        return self.step(estimate, history)
