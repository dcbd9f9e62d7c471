"""A dead time and an operating point, added to a model."""

import casadi
import numpy as np
from numpy.typing import ArrayLike

from hilctl.errors import InputError
from hilctl.models.constraints import Expressions
from hilctl.models.dynamics import Dynamics
from hilctl.models.linear import LinearModel
from hilctl.models.model import MAX_STATES, Model, per_channel
from hilctl.models.realization import zero_order_hold
from hilctl.models.recursion import Spectrum
from hilctl.models.response import ResponseModel, late
from hilctl.settings import Table
from hilctl.signals.signal import MAX_SAMPLES, Array, Signal

_WHOLE = 1e-6  # a delay this close to a whole number of samples is that number


class DelayedModel(ResponseModel):
    """`model` gets each input `lags` samples late. A fraction interpolates between two samples."""

    def __init__(self, model: LinearModel, lags: Array) -> None:
        super().__init__(model.outputs, model.inputs, model.ts)
        self.model, self.lags, self._x0 = model, lags, model.x0
        self._whole, self._fraction = np.floor(lags).astype(int), lags % 1

    def respond(self, u: Signal, reference: Signal, periodic: bool = False) -> Signal:
        felt = late(u - self.u0, self.lags, periodic)
        return self.y0 + self.model.respond(felt, reference, periodic)

    def impulse(self, samples: int, periodic: bool = False) -> Array:
        return late(self.model.impulse(samples, periodic), self.lags, periodic)

    def shift(self, z: Spectrum) -> Spectrum:
        """The delay's transfer function, by z and input."""
        z = z[:, None]
        return np.exp(-self._whole * np.log(z)) * (1 - self._fraction + self._fraction / z)

    def check_stable(self, periodic: bool = False) -> None:
        self.model.check_stable(periodic)

    def own_table(self) -> Table:
        return self.model.to_table() | {"delay": (self.lags * self.ts).tolist()}


def placed(model: Model, delay: ArrayLike, u0: ArrayLike, y0: ArrayLike) -> Model:
    """y = y0 + G (u − u0), with each input `delay` seconds late. Before the trial, u is u0."""
    lags = per_channel(delay, "delay", model.inputs) / model.ts
    u0, y0 = per_channel(u0, "u0", model.inputs), per_channel(y0, "y0", model.outputs)
    if not 0 <= lags.min() <= lags.max() <= MAX_SAMPLES:
        raise InputError(f"delay must be from 0 to {MAX_SAMPLES * model.ts:g} s.")
    lags = np.where(np.abs(lags - lags.round()) < _WHOLE, lags.round(), lags)
    if not (lags.any() or u0.any() or y0.any()):
        return model
    if model.feedback is not None or model.u0.any() or model.y0.any():
        raise InputError("this model has its loop closed or its operating point set already.")
    if lags.any() and isinstance(model, ResponseModel):
        model = model.delayed(lags)
    elif lags.any() and isinstance(model, LinearModel) and model.constraints is None:
        model = _delayed(model, lags)
    elif model.has_states and (lags.any() or not model.is_linear):
        return _with_memory(model, lags, u0, y0)
    assert isinstance(model, LinearModel | ResponseModel)
    return model.about(u0, y0)


def _delayed(model: LinearModel, lags: Array) -> DelayedModel:
    """For a continuous model the fraction is exact, and costs no state either.

    Within a sample the plant feels the older input first and the newer one, through `newer`, for
    the rest. With x − newer·u as the state, that is a whole delay and another b and d.
    """
    if model.unsampled is None or not (lags % 1).any():
        return DelayedModel(model, lags)
    (a, slopes), b, d = model.unsampled, model.b, model.d
    for j in np.flatnonzero(lags % 1):
        newer = zero_order_hold(a, slopes[:, [j]], 1 - lags[j] % 1)[1][:, 0]
        b[:, j] += model.a @ newer - newer
        d[:, j] += model.c @ newer
    return DelayedModel(
        LinearModel(model.a, b, model.c, d, ts=model.ts, x0=model.x0), np.ceil(lags)
    )


def _with_memory(model: Model, lags: Array, u0: Array, y0: Array) -> Model:
    """Any other model keeps the inputs that are on their way as further states."""
    counts = np.ceil(lags).astype(int)
    if model.states + counts.sum() > MAX_STATES:
        raise InputError(
            f"in a nonlinear model, or one with constraints, each sample of delay is a state, and "
            f"{counts.sum()} more are past the limit of {MAX_STATES}. Use a linear model, whose "
            "delay may have any length, or a longer ts."
        )
    x, u, w, p = model.symbols()
    queues = [casadi.SX.sym("queue", int(count)) for count in counts]
    lines = [casadi.vertcat(u[j] - u0[j], queue) for j, queue in enumerate(queues)]
    felt = casadi.vertcat(
        *(
            (1 - lag % 1) * line[int(lag)] + lag % 1 * line[-1]
            for lag, line in zip(lags.tolist(), lines, strict=True)
        )
    )
    following, y, location = model.dynamics.step(x, felt, w, p)
    arguments = [casadi.vertcat(x, *queues), u, w, p]
    following = casadi.vertcat(following, *(item for ln in lines for item in ln.nonzeros()[:-1]))
    step = casadi.Function("model", arguments, [following, y + y0, location])
    x0 = np.append(model.x0, np.zeros(counts.sum()))
    moved = Model.from_step(step, x0, model.ts, model.parameters)
    moved.dynamics, moved._u0, moved._y0 = Dynamics(step, model.dynamics.table), u0, y0
    moved.made_of = (
        model,
        {"delay": (lags * model.ts).tolist(), "u0": u0.tolist(), "y0": y0.tolist()},
    )
    if (own := model.constraints) is not None:
        # One that reads the state sees the input that acts on it. Any other is about the input
        # itself, and must also hold for the last samples, which arrive after the trial.
        arriving = own.function(x, felt + u0, w, p).nonzeros()
        leaving = own.function(x, u, w, p).nonzeros()
        values = [
            acting if casadi.depends_on(acting, x) else itself
            for acting, itself in zip(arriving, leaving, strict=True)
        ]
        function = casadi.Function("constraints", arguments, [casadi.vertcat(*values)])
        moved.constraints = Expressions(own.names, function)
    return moved
