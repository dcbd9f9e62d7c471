"""The classical update u⁺ = E Q (u + L e), which laws complete with their own L."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial

from hilctl.errors import InputError
from hilctl.knowledge.forecast import Forecast
from hilctl.knowledge.knowledge import Knowledge
from hilctl.laws.law import Law
from hilctl.lifted.trial_map import TrialMap
from hilctl.optimal.reduced import nearest_input
from hilctl.settings import Count
from hilctl.signals.filters import ZeroPhaseFilter
from hilctl.signals.signal import Signal
from hilctl.task.trial import History, Trial, Update


@dataclass(frozen=True, kw_only=True)
class FilteredLaw(Law):
    """Q is the zero-phase `filter`; E zeroes `edge_mask` samples at each end. Both are optional."""

    filter: ZeroPhaseFilter | None = None
    edge_mask: Count = 0

    def check(self, model: TrialMap) -> None:
        if self.filter:
            self.filter.sections(model.model.ts)
        if self.edge_mask and 2 * self.edge_mask >= model.reaching:
            raise InputError(
                f"edge_mask = {self.edge_mask} leaves nothing of a trial of {model.task.samples} "
                "samples at the model's rate."
            )

    def shape(self, model: TrialMap, u: Signal) -> Signal:
        """E Q u, over the samples of u that reach an output."""
        if not self.filter and not self.edge_mask:
            return u
        shaped = u - model.model.u0
        count = model.reaching
        if self.filter:
            shaped[:count] = self._lowpass(model, shaped[:count])
        if self.edge_mask:
            shaped[: self.edge_mask] = shaped[count - self.edge_mask :] = 0.0
        return shaped + model.model.u0

    def seen(self, model: TrialMap, trial: Trial) -> Trial:
        """The thesis filters the output, not the error: L (r − Q y)."""
        if not self.filter or self.filter.form != "thesis":
            return trial
        error = trial.error.copy()
        reachable = slice(model.task.samples - model.reaching, None)
        y0 = model.model.y0
        smoothed = y0 + self._lowpass(model, trial.y[reachable] - y0)
        error[reachable] = model.task.reference[reachable] - smoothed
        return replace(trial, error=model.task.counted(error))

    def stepped(self, known: Knowledge, trial: Trial, step: Signal) -> Update:
        return nearest_input(Forecast(known, trial), self.shape(known.given, trial.u + step))

    def _lowpass(self, model: TrialMap, signal: Signal) -> Signal:
        assert self.filter is not None
        return model.task.horizon.filtered(partial(self.filter, ts=model.task.ts), signal)


@dataclass(frozen=True, kw_only=True)
class StepLaw(FilteredLaw):
    @abstractmethod
    def step(self, model: TrialMap, trial: Trial) -> Signal:
        """Δu = L e."""

    def update(self, known: Knowledge, history: History) -> Update:
        trial = self.seen(known.given, history.latest)
        return self.stepped(known, trial, self.step(known.given, trial))
