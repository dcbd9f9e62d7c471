from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from hilctl.errors import InputError, located
from hilctl.knowledge.forecast import Forecast
from hilctl.knowledge.knowledge import Knowledge
from hilctl.laws.law import Law
from hilctl.lifted.choice import with_states
from hilctl.lifted.trial_map import TrialMap
from hilctl.optimal.anchor import anchored, is_unstable
from hilctl.optimal.best_input import best_input, check_optimizing
from hilctl.optimal.newton import iterates, newton_step
from hilctl.optimal.tracking import Damping, Tracking
from hilctl.settings import NonNegative
from hilctl.signals.signal import Array, as_array
from hilctl.task.trial import History, Trial, Update


@dataclass(frozen=True)
class Profile:
    """A weight that runs straight from one time's value to the next."""

    times: list[float]
    values: list[NonNegative | list[NonNegative]]


Weight: TypeAlias = NonNegative | list[NonNegative] | Profile


@dataclass(frozen=True, kw_only=True)
class NormOptimal(Law):
    """Δu minimises ‖e − G Δu‖² + input_weight ‖u + Δu‖² + change_weight ‖Δu‖², within the limits.

    If neither of those weights is given, change_weight is ‖G‖² / 1000, or next to nothing where
    points or an [input] leave few unknowns. Along an unstable motion G holds for next to no Δu,
    so the same cost is minimised on the nonlinear model itself.
    """

    keeps_limits = True

    error_weight: Weight = 1.0
    input_weight: Weight | None = None
    change_weight: Weight | None = None

    def check(self, model: TrialMap) -> None:
        check_optimizing(model)
        self._weights(model)

    def adopted(self, known: Knowledge, base: Trial) -> Knowledge:
        if not _is_unstable(known):
            return known
        return Knowledge.of(anchored(with_states(known.given), base, unstable=True))

    def update(self, known: Knowledge, history: History) -> Update:
        trial = history.latest
        forecast = Forecast(self.adopted(known, trial), trial)
        model = forecast.known.given
        q, on_input, on_change = self._weights(model)
        r = on_input + on_change
        if not r.all():
            # With no weight at all, an input that reaches no output would be undetermined.
            least = self._least_share(model) * (q.max() or 1.0) * model.gains(trial.u) ** 2
            r = np.where(r > 0, r, least)
        pull = -on_input / r * (trial.u - model.model.u0)
        if _is_unstable(known):
            return newton_step(model, forecast, trial.error, Damping(r), q, pull=pull)
        system = model.quickest_jacobian(trial.u, limited=model.is_limited)
        return best_input(model, forecast, Tracking(system, trial.error, q, r, pull))

    def _least_share(self, model: TrialMap) -> float:
        """Of ‖G‖², as the weight on a step that was given none."""
        if self.input_weight is not None or self.change_weight is not None:
            return 1e-16
        return 1e-9 if model.task.is_reduced else 1e-3

    def _weights(self, model: TrialMap) -> list[Array]:
        weights = []
        for name in ("error_weight", "input_weight", "change_weight"):
            channels = model.model.outputs if name == "error_weight" else model.model.inputs
            with located(name):
                weights.append(_sampled(getattr(self, name) or 0.0, channels, model))
        return weights


def _is_unstable(known: Knowledge) -> bool:
    return iterates(known.given) and is_unstable(known.given)


def _sampled(weight: Weight, channels: int, model: TrialMap) -> Array:
    if isinstance(weight, Profile):
        if not 0 < len(weight.times) == len(weight.values) or np.any(np.diff(weight.times) < 0):
            raise InputError("it needs a value for each time, and the times in order.")
        t = model.model.ts * np.arange(model.task.samples)
        values = as_array(weight.values, "values").reshape(len(weight.times), -1)
        rows = np.column_stack([np.interp(t, weight.times, column) for column in values.T])
    else:
        rows = np.atleast_2d(weight)
    if rows.shape[1] not in (1, channels):
        raise InputError(
            f"it needs one number, or {channels} for the channels, not {rows.shape[1]}."
        )
    return rows * np.ones(channels)
