"""A Python model's named parameters, from a record that may begin in any state.

The record is cut into short stretches, each simulated from a state of its own that is fitted too.
Over one long simulation, a machine that integrates would turn every small force into a large drift.
"""

from functools import partial
from typing import NamedTuple

import casadi
import numpy as np

from hilctl.errors import InputError, SolverError
from hilctl.models.model import Model
from hilctl.models.scan import Scan, Symbol
from hilctl.optimal.levenberg_marquardt import DampingSchedule, NormalEquations, minimize
from hilctl.signals.signal import Array, Signal

_ITERATIONS = 100
_CONVERGED = 1e-7  # the share of the cost that a step must gain
_DAMPING = DampingSchedule(first=1e-3, decrease=10, most=1e8)


class _Point(NamedTuple):
    """Parameters and initial states, and what they leave. A stretch has n = samples × outputs."""

    values: Array  # (parameters,)
    states: Array  # (stretches, states)
    errors: Array  # (stretches, n)
    by_value: Array  # (stretches, n, parameters)
    by_state: Array  # (stretches, n, states)
    cost: float  # the squared errors of the stretches that are fitted


class Shooting:
    def __init__(self, model: Model, u: Signal, y: Signal, reference: Signal, horizon: int) -> None:
        if not model.parameters:
            raise InputError("the model names no parameters to fit.")
        self._model, self._horizon, self._count = model, horizon, len(u) // horizon
        used = self._count * horizon
        self._u, self._w, self._y = u[:used], model.dynamics.schedule(reference)[:used], y[:used]
        self._scan = Scan(self._step)

    def fit(self, stretches: slice, free: bool, values: Array) -> tuple[Array, Array, Array]:
        """The parameters, their standard deviations and the stretches' errors. Unless they are
        `free`, only the states are fitted."""
        states = np.tile(self._model.x0, (self._count, 1))
        for _ in range(4):
            states = self._settled(values, states)
        start = self._evaluate(stretches, values, states)
        if not np.isfinite(start.errors).all():
            raise SolverError("the model's output is not finite on this record.")
        if not free:
            return values, np.full(len(values), np.nan), start.errors[stretches]

        best = minimize(
            start,
            partial(self._linearize, stretches),
            schedule=_DAMPING,
            iterations=_ITERATIONS,
            is_converged=lambda before, after, _: after >= (1 - _CONVERGED) * before,
        )
        return best.values, self._deviations(stretches, best), best.errors[stretches]

    def _evaluate(self, stretches: slice, values: Array, states: Array) -> _Point:
        errors, by_value, by_state = self._errors(values, states)
        cost = float(np.sum(errors[stretches] ** 2))
        return _Point(values, states, errors, by_value, by_state, cost)

    def _linearize(self, stretches: slice, point: _Point) -> NormalEquations[_Point]:
        """The normal equations of the parameters, with the states projected out."""
        # What a change of each stretch's state cannot do is all that tells of the parameters.
        inverse = _pseudoinverse(point.by_state)
        projected = point.by_value - point.by_state @ (inverse @ point.by_value)
        jacobian = projected[stretches].reshape(-1, len(point.values))
        errors = point.errors[stretches].ravel()

        def moved(step: Array) -> _Point:
            values = point.values + step
            remaining = point.errors - point.by_value @ step
            states = point.states + np.matvec(inverse, remaining)
            return self._evaluate(stretches, values, self._settled(values, states))

        return NormalEquations(jacobian.T @ jacobian, errors @ jacobian, moved)

    def _deviations(self, stretches: slice, point: _Point) -> Array:
        """The parameters' standard deviations, from the inverse of the Hessian."""
        hessian = self._linearize(stretches, point).hessian
        sizes = np.sqrt(np.diag(hessian)) + 1e-300
        correlations = hessian / sizes / sizes[:, None]
        variances = np.diag(np.linalg.inv(correlations + 1e-14 * np.eye(len(sizes))))
        # A stretch's errors hang together, so each counts as one observation.
        observations = len(point.errors[stretches])
        return np.sqrt(variances * point.cost / observations) / sizes

    def _settled(self, values: Array, states: Array) -> Array:
        """One Gauss-Newton step on each stretch's state, where it helps."""
        errors, _, by_state = self._errors(values, states)
        if not np.isfinite(by_state).all():
            return states
        moved = states + (_pseudoinverse(by_state) @ errors[..., None])[..., 0]
        better = np.sum(self._errors(values, moved)[0] ** 2, axis=1) < np.sum(errors**2, axis=1)
        return np.where(better[:, None], moved, states)

    def _errors(self, values: Array, states: Array) -> tuple[Array, Array, Array]:
        """By stretch: the errors, and the derivatives by parameter and by initial state."""
        n, count = self._model.states, len(values)
        begins = (np.arange(len(self._u)) % self._horizon == 0)[:, None].astype(float)
        series = begins, np.repeat(states, self._horizon, axis=0), self._u, self._w, values[None]
        outputs = self._scan(np.zeros((n, 1 + count + n)), *series)[1]
        outputs = outputs.reshape(self._count, -1, 1 + count + n)
        errors = self._y.reshape(self._count, -1) - outputs[..., 0]
        return errors, outputs[..., 1 : 1 + count], outputs[..., 1 + count :]

    def _step(
        self, carry: Symbol, begins: Symbol, state: Symbol, u: Symbol, w: Symbol, p: Symbol
    ) -> list[Symbol]:
        n, count, x = self._model.states, p.numel(), casadi.SX.sym("x", self._model.states)
        fresh = casadi.horzcat(state, casadi.SX.zeros(n, count), casadi.SX.eye(n))
        carry = casadi.if_else(begins, fresh, carry)
        both = casadi.vertcat(*self._model.dynamics.step(x, u, w, p)[:2])
        directions = casadi.vertcat(carry[:, 1:], casadi.SX.eye(count + n)[:count, :])
        both = casadi.horzcat(both, casadi.jtimes(both, casadi.vertcat(x, p), directions))
        both = casadi.substitute(both, x, carry[:, 0])
        return [both[:n, :], both[n:, :]]


def _pseudoinverse(matrices: Array) -> Array:
    sizes = np.linalg.norm(matrices, axis=1, keepdims=True) + 1e-300
    return np.linalg.pinv(matrices / sizes, rcond=1e-7) / sizes.mT
