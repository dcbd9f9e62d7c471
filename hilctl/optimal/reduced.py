"""Learning with few unknowns or few equations: an input of a few parameters θ, or a few points."""

from functools import cached_property

import numpy as np

from hilctl.errors import InputError
from hilctl.knowledge.constraints import Constraints
from hilctl.knowledge.forecast import Forecast
from hilctl.lifted.trial_map import TrialMap
from hilctl.optimal.box import LinearOutputs
from hilctl.optimal.constrained import confined
from hilctl.optimal.feasible import shortened, within_outputs
from hilctl.optimal.pulse_target import PulseTarget
from hilctl.optimal.selection import Regression, own_outputs
from hilctl.optimal.small_qp import MARGIN, least_step
from hilctl.optimal.tracking import Tracking, from_rest
from hilctl.signals.signal import Array, Signal
from hilctl.task.gains import assignments
from hilctl.task.space import MAX_ENTRIES
from hilctl.task.trial import Trial, Update

# The share of its size by which a constraint may be broken, and need no further linearisation.
MET = 1e-7
_CONSTRAINT_ROUNDS = 10
_SET = 1e-9  # of the input: a term that adds less is at 0
_MOST_POINTS = 1000
_LISTED = 8  # the most parameters that a note gives


class ParameterStep:
    """A step of θ from the forecast's base trial, within all the limits."""

    def __init__(self, model: TrialMap, forecast: Forecast) -> None:
        assert model.task.space is not None and forecast.base is not None
        self._model = model
        self._forecast = forecast
        self._base = forecast.base
        self.space = model.task.space
        self.theta = self.space.fit(self._base.u)

    @cached_property
    def sensitivity(self) -> Array:
        """∂y/∂θ, of the shape (parameters, samples, outputs)."""
        model, space, theta = self._model, self.space, self.theta
        if space.secants is None:
            system = model.jacobian(space.signal(theta))
            return np.array([system.forward(column) for column in space.jacobian(theta)])
        slopes = []
        for width, direction in zip(space.secants, np.eye(len(theta)), strict=True):
            above = model.simulate(space.signal(theta + width / 2 * direction))
            below = model.simulate(space.signal(theta - width / 2 * direction))
            slopes.append((above - below) / width)
        return np.array(slopes)

    @cached_property
    def _is_free(self) -> Array:
        """For each parameter. A coupling between channels stays at 0 until the error determines
        it, or terms would grow that cancel each other on this move, and on no other."""
        task, terms = self._model.task, self.space.terms
        is_free = np.ones(len(terms), bool)
        if task.points is not None or len(task.sizes) == 1:
            return is_free
        system = self._model.sizing_jacobian(self._base.u)
        is_own = own_outputs(system, self._base.u, task.sizes)
        is_set = np.abs(self.theta / self.space.scale) > _SET * np.abs(self._base.u).max()
        for index, term in enumerate(terms):
            if term is not None and term.function != "offset":
                is_free[index] = is_set[index] or is_own[term.input, term.output]
        regression = Regression(self.sensitivity / task.sizes, self._base.error / task.sizes)
        free = regression.independent(np.flatnonzero(is_free).tolist())
        couplings = {i: term for i, term in enumerate(terms) if term and not is_free[i]}
        is_free[regression.forward(free, couplings)] = True
        return is_free

    def least_squares(self, matrix: Array, target: Array, scale: Array | None = None) -> Array:
        """The θ′ for which matrix (θ′ − θ) is nearest to the target. Of several, it is the one
        that is nearest to θ in units of `scale`, which is by default the space's."""
        scale = (self.space.scale if scale is None else scale) * self._is_free
        best = self.theta
        for _ in range(_CONSTRAINT_ROUNDS):
            best = self._within_linearized(matrix, target, scale, about=best)
            constraints = self._forecast.constraints(self.space.signal(best))
            if constraints is None or not constraints.broken(MET):
                break
        return best

    def nearest(self, u: Signal) -> Array:
        """The θ′ whose input is nearest to u."""
        matrix = as_columns(self.space.jacobian(self.theta))
        return self.least_squares(matrix, (u - self.space.signal(self.theta)).ravel())

    def update(self, theta: Array, *, aiming: bool) -> Update:
        """The input for θ′, and θ′ in words. A law that is `aiming` also minds a target's reach."""
        target = PulseTarget.of(self._model)
        if aiming and target is not None:
            theta = target.unstuck(theta, self._base)
        planned = self.space.signal(theta)
        u = shortened(
            self._forecast,
            planned,
            lambda share: self.space.signal(self.theta + share * (theta - self.theta)),
        )
        theta = theta if u is planned else self.space.fit(u)
        if self.space.is_linear:
            u = confined(u, self._forecast.limits)
        return _told(self._model, u, theta)

    def _within_linearized(self, matrix: Array, target: Array, scale: Array, about: Array) -> Array:
        limits = self._forecast.limits
        a, b = self.space.region(limits)
        room = b - MARGIN - a @ self.theta
        if self.space.is_linear:
            # A first input may itself lie on its limits, where θ has no margin to gain.
            room[(room < 0) & (room > -2 * MARGIN)] = 0.0
        rows = [(a, room)]
        if (constraints := self._forecast.constraints(self.space.signal(about))) is not None:
            rows.append(self._constraint_rows(constraints, about))
        steps = []

        def solve(outputs: LinearOutputs) -> Signal:
            every = [*rows, self._output_rows(outputs)] if limits.on_output else rows
            a = np.vstack([each for each, _ in every])
            room = np.concatenate([each for _, each in every])
            steps.append(least_step(scale, matrix, target, a, room))
            return self.space.signal(self.theta + steps[-1])

        def linear_change(u: Signal) -> Signal:
            return np.tensordot(steps[-1], self.sensitivity, 1)

        within_outputs(self._forecast, self.space.signal(self.theta), solve, linear_change)
        return self.theta + steps[-1]

    def _output_rows(self, outputs: LinearOutputs) -> tuple[Array, Array]:
        limits = self._forecast.limits
        least, greatest = outputs.room(limits, limits.tolerance / 2) / limits.sizes
        slopes = self.sensitivity / limits.sizes
        upper = np.isfinite(greatest) & slopes.any(axis=0)
        lower = np.isfinite(least) & slopes.any(axis=0)
        a = np.vstack([slopes[:, upper].T, -slopes[:, lower].T])
        return a, np.append(greatest[upper], -least[lower])

    def _constraint_rows(self, constraints: Constraints, about: Array) -> tuple[Array, Array]:
        slopes = np.array([constraints.system.forward(v) for v in self.space.jacobian(about)])
        values = constraints.values + np.tensordot(self.theta - about, slopes, 1)
        sizes = np.abs(constraints.values).max(axis=0)
        sizes = np.where(sizes > 0, sizes, 1.0)
        reached = slopes.any(axis=0) & constraints.system.reached(len(values))
        return (slopes / sizes)[:, reached].T, -(values / sizes)[reached]


def best_parameters(model: TrialMap, forecast: Forecast, problem: Tracking) -> Update:
    """The tracking problem, for a step of θ."""
    step = ParameterStep(model, forecast)
    q, r = np.sqrt(problem.q), np.sqrt(problem.r)
    on_error = as_columns(q * step.sensitivity)
    on_input = as_columns(r * step.space.jacobian(step.theta))
    target = np.append(q * problem.error, r * problem.pull)
    matrix = np.vstack([on_error, on_input])
    if problem.roughness is not None:
        steps = model.task.horizon.steps if model.task.horizon.periodic else from_rest
        weight = np.sqrt(problem.roughness)
        on_steps = np.array([weight * steps(each) for each in step.space.jacobian(step.theta)])
        matrix = np.vstack([matrix, as_columns(on_steps)])
        target = np.append(target, weight * steps(problem.pull))
    # With its damping the problem has one solution, so the scale need only take out the units.
    norms = np.linalg.norm(matrix, axis=0)
    scale = np.divide(norms.max(), norms, out=step.space.scale.copy(), where=norms > 0)
    return step.update(step.least_squares(matrix, target, scale), aiming=True)


def partway(model: TrialMap, forecast: Forecast, u: Signal, share: float) -> Update:
    """That share of the step to the input u."""
    step = ParameterStep(model, forecast)
    return step.update(step.theta + share * (step.space.fit(u) - step.theta), aiming=False)


def nearest_input(forecast: Forecast, u: Signal) -> Update:
    """What a law's new input becomes when inputs are made of parameters: the nearest such."""
    model = forecast.known.given
    if model.task.space is None:
        return Update(u)
    if forecast.base is None:
        rest = model.task.rest_input()
        expected = model.simulate(rest)
        forecast = Forecast(forecast.known, Trial(0, rest, expected, 0 * expected))
    step = ParameterStep(model, forecast)
    return step.update(step.nearest(u), aiming=False)


def least_change(model: TrialMap, u: Signal, error: Signal) -> Signal:
    """The smallest Δu that removes the error at the points. An adjoint sweep is a row of G."""
    task, system = model.task, model.jacobian(u)
    rows = []
    for k in np.arange(task.samples)[task.rows]:
        for channel in range(error.shape[1]):
            impulse = np.zeros_like(error)
            impulse[k, channel] = 1.0
            rows.append(system.adjoint(impulse).ravel())
    change: Array = np.linalg.lstsq(np.array(rows), error[task.rows].ravel(), rcond=1e-12)[0]
    return change.reshape(task.samples, -1)


def check_reduced(model: TrialMap) -> None:
    """Refuse what is too large, and a target that is out of reach."""
    task = model.task
    if task.space is None and task.points is not None:
        count = len(task.points) * model.model.outputs
        if count > _MOST_POINTS or count * task.samples * model.model.inputs > MAX_ENTRIES:
            raise InputError(f'{count} points are too many for it. Use "norm-optimal".')
    if target := PulseTarget.of(model):
        target.check()


def as_columns(signals: Array) -> Array:
    """From (count, samples, channels) to a matrix with a column for each signal."""
    return signals.reshape(len(signals), -1).T


def _told(model: TrialMap, u: Signal, theta: Array) -> Update:
    assert model.task.space is not None
    gains = dict(zip(model.task.space.names, theta.tolist(), strict=True))
    values = ", ".join(assignments(gains, model.task.channels, 5))
    return Update(u, notes=(f"Next: {values}.",) if len(theta) <= _LISTED else ())
