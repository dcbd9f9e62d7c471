"""What a learning law is: a function of the trials so far, with no I/O."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from hilctl.estimation.belief import Belief
from hilctl.estimation.estimate import Estimate
from hilctl.estimation.estimator import Estimator
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.trial import History, Update


@dataclass(frozen=True, kw_only=True)
class Law(ABC):
    """A law's fields are the keys of its `[law]` table."""

    # Whether its input meets the limits by itself.
    keeps_limits: ClassVar[bool] = False

    @abstractmethod
    def check(self, model: Lifted) -> None:
        """Raise an InputError, before any trial, if the law cannot work with this model."""

    def start(self, model: Lifted) -> Update | None:
        """Trial 0's input, for a law that does not begin with the experiment's."""
        return None

    @abstractmethod
    def update(self, model: Lifted, history: History) -> Update: ...


@dataclass(frozen=True, kw_only=True)
class EstimatingLaw(Law):
    """A law that steps on the estimate. The loop keeps that up to date, and calls `step`."""

    refit: bool = True

    @abstractmethod
    def step(self, estimate: Estimate, history: History) -> Update: ...

    def update(self, model: Lifted, history: History) -> Update:
        """With no journal to keep the estimate in, it is made from all the trials."""
        estimator = Estimator(model, history.recall, refit=self.refit, anchor=True)
        estimate = estimator.update(Belief(), 0).estimate
        for number in range(1, history.latest.number + 1):
            estimate = estimator.update(estimate.belief, number).estimate
        return self.step(estimate, history)
