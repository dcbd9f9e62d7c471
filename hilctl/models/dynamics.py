"""A model's step as a CasADi function, and the sweeps that evaluate it along a trial."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from hilctl.errors import InputError
from hilctl.models.linearization import Linearization
from hilctl.models.scan import Map, Scan, Symbol, jacobian
from hilctl.signals.signal import Array, Signal

# What a step reports as its location when the partition is at fault.
NOWHERE = -1
AMBIGUOUS = -2


@dataclass(frozen=True)
class Trajectory:
    x: Array
    y: Signal
    locations: Array


@dataclass(frozen=True)
class Plan:
    """The input u + gains (state − x), cut to `limits`: a least value, a greatest value and a
    greatest step for each input."""

    u: Signal
    x: Array
    gains: Array
    limits: Array


@dataclass(frozen=True)
class Observer:
    """A filter's pass along y: its states, its gains, and the spread of its innovations."""

    y: Signal
    x: Array
    gains: Array
    spread: Signal


class Dynamics:
    """`step(x, u, w, p)` returns (x⁺, y, location).

    w is the schedule: what is known about a sample beforehand. It holds k, the reference at k
    and row k of `table`, where a model keeps its time-varying coefficients.
    """

    def __init__(self, step: Any, table: Array | None = None) -> None:
        self.step = step
        self.table = table
        self._rollout = Scan(self._advance)
        self._jacobians = Map(self._differentiate)
        self._sensitivities = Scan(self._perturb)
        self._steered = Scan(self._steer)
        self._filter = Scan(self._filter_step)
        self._predictions = Scan(self._predict)
        self._prediction_slopes = Scan(self._perturb_prediction)

    def __reduce__(self) -> tuple[Any, ...]:
        return Dynamics, (self.step, self.table)

    def schedule(self, reference: Signal) -> Array:
        samples = len(reference)
        columns = [np.arange(samples, dtype=float)[:, None], reference]
        if self.table is not None:
            if len(self.table) != samples:
                raise InputError(
                    f"the model's time-varying matrices have {len(self.table)} samples, "
                    f"but the trial has {samples} at the model's rate."
                )
            columns.append(self.table)
        return np.hstack(columns)

    def rollout(self, x0: Array, u: Signal, w: Array, p: Array) -> Trajectory:
        _, x, y, locations = self._rollout(x0, u, w, p[None])
        check_locations(locations[:, 0], x)
        return Trajectory(x, y, locations[:, 0])

    def jacobians(self, x: Array, u: Signal, w: Array, p: Array) -> Linearization:
        matrices = self._jacobians(x, u, w, p[None])
        return Linearization(*(m.reshape(*m.shape[:2], -1) for m in matrices))

    def sensitivities(self, x0: Array, u: Signal, w: Array, p: Array) -> Array:
        """∂y/∂p, by sample, output and parameter."""
        start = np.column_stack([x0, np.zeros((len(x0), len(p)))])
        return self._sensitivities(start, u, w, p[None])[1].reshape(len(u), -1, len(p))

    def steer(
        self, x0: Array, plan: Plan, offset: Signal, w: Array, p: Array
    ) -> tuple[Signal, Trajectory]:
        """Follow a plan with feedback. Returns the input, to which the model adds `offset`."""
        series = plan.u, plan.x, plan.gains.reshape(len(plan.u), -1), plan.limits[None], offset
        _, u, x, y, locations = self._steered(np.append(x0, plan.u[0]), *series, w, p[None])
        return u, Trajectory(x, y, locations[:, 0])

    def observe(
        self, x0: Array, u: Signal, y: Signal, w: Array, p: Array, disturbance: Array
    ) -> Observer:
        """An extended Kalman filter along a measured y, for noise of variance 1 on each output
        and a white disturbance of the given variance on each input."""
        start = np.column_stack([x0, np.zeros((len(x0), len(x0)))])
        _, x, gains, variances = self._filter(start, u, y, w, p[None], disturbance[None])
        return Observer(y, x, gains, np.sqrt(variances))

    def innovations(self, x0: Array, u: Signal, w: Array, p: Array, by: Observer) -> Signal:
        """The measured less the predicted output, scaled to the size of the noise."""
        return (by.y - self._predictions(x0, u, by.y, by.gains, w, p[None])[1]) / by.spread

    def innovation_slopes(self, x0: Array, u: Signal, w: Array, p: Array, by: Observer) -> Array:
        """As `sensitivities`, for the prediction that `innovations` subtracts."""
        start = np.column_stack([x0, np.zeros((len(x0), len(p)))])
        slopes = self._prediction_slopes(start, u, by.y, by.gains, w, p[None])[1]
        return slopes.reshape(len(u), -1, len(p)) / by.spread[..., None]

    def preview(self, x: Symbol, u: Sequence[Symbol], w: Sequence[Symbol], p: Symbol) -> Symbol:
        """The outputs from the state x on, one for each pair of an input and a schedule."""
        outputs = []
        for input_now, schedule_now in zip(u, w, strict=True):
            x, y, _ = self.step(x, input_now, schedule_now, p)
            outputs.append(y)
        return casadi.vertcat(*outputs)

    def _advance(self, x: Symbol, u: Symbol, w: Symbol, p: Symbol) -> list[Symbol]:
        following, y, location = self.step(x, u, w, p)
        return [following, x, y, location]

    def _perturb(self, carry: Symbol, u: Symbol, w: Symbol, p: Symbol) -> list[Symbol]:
        following, y, _ = self.step(carry[:, 0], u, w, p)
        return _perturbed(carry, p, following, y)

    def _steer(self, carry: Symbol, *items: Symbol) -> list[Symbol]:
        planned_u, planned_x, gains, limits, offset, w, p = items
        n = planned_x.numel()
        x, last = carry[:n], carry[n:]
        u = planned_u + casadi.reshape(gains, n, -1).T @ (x - planned_x)
        u = casadi.fmin(casadi.fmax(u, last - limits[:, 2]), last + limits[:, 2])
        u = casadi.fmin(casadi.fmax(u, limits[:, 0]), limits[:, 1])
        following, y, location = self.step(x, u + offset, w, p)
        return [casadi.vertcat(following, u), u, x, y, location]

    def _filter_step(self, carry: Symbol, *items: Symbol) -> list[Symbol]:
        u, measured, w, p, disturbance = items
        x, covariance = carry[:, 0], carry[:, 1:]
        following, y, _ = self.step(x, u, w, p)
        a, b, c, d = self._differentiate(x, u, w, p)
        q = casadi.diag(disturbance)
        variance = c @ covariance @ c.T + d @ q @ d.T + casadi.SX.eye(y.numel())
        gain = casadi.solve(variance, c @ covariance @ a.T + d @ q @ b.T).T
        # Joseph's form is a sum of squares, which stays positive.
        a, b = a - gain @ c, b - gain @ d
        covariance = a @ covariance @ a.T + b @ q @ b.T + gain @ gain.T
        covariance = casadi.triu2symm(casadi.triu(covariance))
        following += gain @ (measured - y)
        return [casadi.horzcat(following, covariance), x, casadi.vec(gain), casadi.diag(variance)]

    def _predict(self, x: Symbol, *items: Symbol) -> list[Symbol]:
        u, measured, gain, w, p = items
        following, y, _ = self.step(x, u, w, p)
        return [following + casadi.reshape(gain, x.numel(), -1) @ (measured - y), y]

    def _perturb_prediction(self, carry: Symbol, *items: Symbol) -> list[Symbol]:
        return _perturbed(carry, items[-1], *self._predict(carry[:, 0], *items))

    def _differentiate(self, x: Symbol, u: Symbol, w: Symbol, p: Symbol) -> list[Symbol]:
        following, y, _ = self.step(x, u, w, p)
        return [jacobian(f, v) for f in (following, y) for v in (x, u)]


def _perturbed(carry: Symbol, p: Symbol, following: Symbol, y: Symbol) -> list[Symbol]:
    """One step of [x ∂x/∂p], and ∂y/∂p."""
    x, directions = carry[:, 0], casadi.vertcat(carry[:, 1:], casadi.SX.eye(p.numel()))
    moved = casadi.jtimes(casadi.vertcat(following, y), casadi.vertcat(x, p), directions)
    return [casadi.horzcat(following, moved[: x.numel(), :]), moved[x.numel() :, :]]


def check_locations(locations: Array, x: Array) -> None:
    """A state that is not finite is the caller's to report; any other must be in one location."""
    if locations.min() >= 0:
        return
    k = int(np.argmax(locations < 0))
    if np.isfinite(x[k]).all():
        state = ", ".join(f"{value:.6g}" for value in x[k])
        problem = "no location" if locations[k] == NOWHERE else "two locations"
        raise InputError(
            f"at sample {k} the state [{state}] is in {problem}. "
            "Each signature that can occur must belong to exactly one location."
        )
