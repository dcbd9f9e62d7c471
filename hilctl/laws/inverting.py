"""The settings of the laws that rest on stable inversion."""

from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from hilctl.inversion.settings import Choice, Inversion, Terminal
from hilctl.laws.filtered import FilteredLaw
from hilctl.lifted.choice import with_states
from hilctl.lifted.trial_map import TrialMap


@dataclass(frozen=True, kw_only=True)
class InvertingLaw(FilteredLaw):
    """Only a nonlinear model needs Picard iterations; by default they go on to the tolerance."""

    terminal: Terminal = "rest"
    picard_iterations: Annotated[int, Meta(ge=1, le=1000)] | None = None
    picard_tolerance: Annotated[float, Meta(ge=1e-14, lt=1)] = 1e-9
    choice: Choice = "state-change"

    @property
    def inversion(self) -> Inversion:
        return Inversion(self.terminal, self.picard_iterations, self.picard_tolerance, self.choice)

    def check(self, model: TrialMap) -> None:
        model.require_one_channel()
        with_states(model).inverse(self.inversion)
        super().check(model)
