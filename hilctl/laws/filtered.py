"""The classical update u⁺ = E Q (u + L e), which laws complete with their own L."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial

from hilctl.errors import InputError
from hilctl.laws.law import Law
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.reduced import confined
from hilctl.optimal.trial import History, Trial, Update
from hilctl.settings import Count
from hilctl.signals.filters import ZeroPhaseFilter
from hilctl.signals.signal import Signal


@dataclass(frozen=True, kw_only=True)
class FilteredLaw(Law):
    """Q is the zero-phase `filter`; E zeroes `edge_mask` samples at each end. Both are optional."""

    filter: ZeroPhaseFilter | None = None
    edge_mask: Count = 0

    def check(self, model: Lifted) -> None:
        if self.filter:
            self.filter.sections(model.model.ts)
        if self.edge_mask and 2 * self.edge_mask >= model.reaching:
            raise InputError(
                f"edge_mask = {self.edge_mask} leaves nothing of a trial of {model.samples} "
                "samples at the model's rate."
            )

    def shape(self, model: Lifted, u: Signal) -> Signal:
        """E Q u, over the samples of u that reach an output."""
        if not self.filter and not self.edge_mask:
            return u
        shaped, count = u - model.model.u0, model.reaching
        if self.filter:
            shaped[:count] = model.filtered(partial(self.filter, ts=model.model.ts), shaped[:count])
        if self.edge_mask:
            shaped[: self.edge_mask] = shaped[count - self.edge_mask :] = 0.0
        return shaped + model.model.u0

    def seen(self, model: Lifted, trial: Trial) -> Trial:
        """The thesis filters the output, not the error: L (r − Q y)."""
        if not self.filter or self.filter.form != "thesis":
            return trial
        error, reachable = trial.error.copy(), slice(model.samples - model.reaching, None)
        lowpass, y0 = partial(self.filter, ts=model.model.ts), model.model.y0
        smoothed = y0 + model.filtered(lowpass, trial.y[reachable] - y0)
        error[reachable] = model.reference[reachable] - smoothed
        return replace(trial, error=model.counted(error))

    def stepped(self, model: Lifted, trial: Trial, step: Signal) -> Update:
        return confined(model, trial.u, self.shape(model, trial.u + step))


@dataclass(frozen=True, kw_only=True)
class StepLaw(FilteredLaw):
    @abstractmethod
    def step(self, model: Lifted, trial: Trial) -> Signal:
        """Δu = L e."""

    def update(self, model: Lifted, history: History) -> Update:
        trial = self.seen(model, history.latest)
        return self.stepped(model, trial, self.step(model, trial))
