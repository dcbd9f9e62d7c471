from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from hilctl.errors import InputError, located
from hilctl.laws.law import Law
from hilctl.optimal.anchor import anchored, is_unstable
from hilctl.optimal.best_input import best_input, check_optimizing, jacobian
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.newton import newton_step
from hilctl.optimal.tracking import Tracking
from hilctl.optimal.trial import History, Update
from hilctl.settings import NonNegative
from hilctl.signals.signal import Array, as_array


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

    def check(self, model: Lifted) -> None:
        check_optimizing(model)
        self._weights(model)

    def update(self, model: Lifted, history: History) -> Update:
        trial, (q, on_input, on_change) = history.latest, self._weights(model)
        iterate = model.space is None and not model.is_affine and is_unstable(model)
        if iterate:
            model = anchored(model, trial, unstable=True)
        system, r = jacobian(model, trial.u), on_input + on_change
        if not r.all():
            # With no weight at all, an input that reaches no output would be undetermined.
            unset, few = self.input_weight is self.change_weight is None, model.is_reduced
            share = 1e-16 if not unset else 1e-9 if few else 1e-3
            r = np.where(r > 0, r, share * (q.max() or 1.0) * system.gains(model.samples) ** 2)
        pull = -on_input / r * (trial.u - model.model.u0)
        if iterate:
            return newton_step(model, trial, trial.error, r, q, pull=pull)
        return best_input(model, trial, Tracking(system, trial.error, q, r, pull))

    def _weights(self, model: Lifted) -> list[Array]:
        weights = []
        for name in ("error_weight", "input_weight", "change_weight"):
            channels = model.model.outputs if name == "error_weight" else model.model.inputs
            with located(name):
                weights.append(_sampled(getattr(self, name) or 0.0, channels, model))
        return weights


def _sampled(weight: Weight, channels: int, model: Lifted) -> Array:
    if isinstance(weight, Profile):
        if not 0 < len(weight.times) == len(weight.values) or np.any(np.diff(weight.times) < 0):
            raise InputError("it needs a value for each time, and the times in order.")
        t = model.model.ts * np.arange(model.samples)
        values = as_array(weight.values, "values").reshape(len(weight.times), -1)
        rows = np.column_stack([np.interp(t, weight.times, column) for column in values.T])
    else:
        rows = np.atleast_2d(weight)
    if rows.shape[1] not in (1, channels):
        raise InputError(
            f"it needs one number, or {channels} for the channels, not {rows.shape[1]}."
        )
    return rows * np.ones(channels)
