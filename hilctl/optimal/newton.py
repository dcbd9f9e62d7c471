"""The damped Newton step, carried through on the model.

Where an open-loop rollout goes astray, the step is rolled out with the Riccati gains (iLQR). The
input that this feedback produces is an ordinary open-loop input, with the very same motion.
"""

from dataclasses import dataclass, replace

import numpy as np

from hilctl.knowledge.forecast import Forecast
from hilctl.lifted.state_map import StateMap
from hilctl.lifted.trial_map import TrialMap
from hilctl.models.dynamics import Plan
from hilctl.models.linearization import Linearization
from hilctl.optimal.best_input import accepted, best_input, counted_weights, limited_step
from hilctl.optimal.constrained import confined
from hilctl.optimal.reduced import MET
from hilctl.optimal.tracking import Damping, Tracking
from hilctl.signals.signal import Array, Signal
from hilctl.task.trial import Update

# These end the iterations on the model. They set its accuracy and time, not how a law learns.
_ITERATIONS = 30
_TOLERANCE = 1e-7  # of the squared change, for what the last linearisation left out
_LINEAR = 0.01  # and of the cost that is left
_STALLED = 0.02  # a share of the cost that is not worth another iteration
_SHARES = 0.5 ** np.arange(12)  # of a step, for the line search
# An input this near to a limit, as a share of its size, is on it, and is no use for feedback.
_ON_LIMIT = 1e-6


def newton_step(
    model: TrialMap,
    forecast: Forecast,
    change: Signal,
    damping: Damping,
    q: Array,
    *,
    pull: Signal | float = 0.0,
) -> Update:
    """The input that minimises q ‖g(u) − g(u₀) − change‖² plus the damping of u − u₀ − pull,
    within the limits, where u₀ is the input of the forecast's base.

    Iterations on the model cost no trials, so a nonlinear one gets as many as it needs.
    """
    assert forecast.base is not None
    u = forecast.base.u
    if not iterates(model):
        system = model.quickest_jacobian(u, limited=model.is_limited)
        linear = Tracking(system, change, q, damping.size, pull + 0 * u, None, damping.roughness)
        return best_input(model, forecast, linear)
    assert isinstance(model, StateMap)
    start = rollout(model, u)
    free = Problem(model, start.y + change, u + pull, q, damping)
    tolerance = _TOLERANCE * free.misfit(change)
    # Limits can keep an unstable motion that has fallen from getting up again, step by step.
    # The motion without them is near to the answer, and needs no QP.
    unlimited = free.descend(start, tolerance)
    if not model.is_limited or _keeps_limits(forecast, unlimited.u):
        return Update(unlimited.u)
    limited = replace(free, forecast=forecast)
    if linearize(model, unlimited).is_unstable(len(u)):
        best = limited.descend(unlimited, tolerance, feasible=False)
    else:
        best = limited.descend(start, tolerance)
    return Update(accepted(forecast, confined(limited.mended(best), forecast.limits)))


def iterates(model: TrialMap) -> bool:
    """Whether one linearisation falls short of the step. A few parameters take only one."""
    return not model.is_affine and model.task.space is None


@dataclass(frozen=True)
class Motion:
    """Its input, states and output, each with a row for each sample."""

    u: Signal
    x: Array
    y: Signal


def rollout(model: StateMap, u: Signal) -> Motion:
    trajectory = model.rollout(u)
    return Motion(u, trajectory.x, trajectory.y)


def linearize(model: StateMap, motion: Motion) -> Linearization:
    felt = motion.u + model.offset
    parameters = model.model.parameter_vector
    return model.model.dynamics.jacobians(motion.x, felt, model.schedule, parameters)


@dataclass(frozen=True)
class Problem:
    """Minimise q ‖g(u) − target‖² plus the damping of u − centre, within the limits if there is
    a `forecast`."""

    model: StateMap
    target: Signal
    centre: Signal
    q: Array
    damping: Damping
    forecast: Forecast | None = None

    def misfit(self, error: Signal) -> float:
        return float(np.sum((self.q * error**2)[self.model.task.rows]))

    def cost(self, u: Signal, y: Signal) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            total = self.misfit(y - self.target) + self.damping.cost(u - self.centre)
        return float(total) if np.isfinite(total) else np.inf

    def about(self, motion: Motion) -> Tracking:
        """The problem, linearised about a motion."""
        q = counted_weights(self.model, self.q)
        system = linearize(self.model, motion)
        error, pull = self.target - motion.y, self.centre - motion.u
        return Tracking(system, error, q, self.damping.size, pull, None, self.damping.roughness)

    def steer(self, u: Signal, x: Array, gains: Array) -> Motion:
        """The motion under the input u + gains (state − x), cut to the limits."""
        model = self.model.model
        plan = Plan(u, x, gains, self._input_limits())
        offset = self.model.offset + np.zeros((1, model.inputs))
        schedule, parameters = self.model.schedule, model.parameter_vector
        u, trajectory = model.dynamics.steer(model.x0, plan, offset, schedule, parameters)
        # Feedback may lead a hybrid model out of its locations, which is no fault of the model's.
        is_lost = trajectory.locations.min() < 0
        return Motion(u, trajectory.x, trajectory.y + (np.nan if is_lost else 0.0))

    def descend(
        self, now: Motion, tolerance: float, iterations: int = _ITERATIONS, *, feasible: bool = True
    ) -> Motion:
        """Gauss-Newton iterations, from a motion that may break the limits if not `feasible`."""
        for iteration in range(iterations):
            local = self.about(now)
            system = local.linearization
            u = self._solved(now, local)
            predicted = now.y + system.forward(u - now.u)
            cost = self.cost(now.u, now.y)
            predicted_cost = self.cost(u, predicted)
            if iteration == 0 and (predicted_cost >= cost or not feasible):
                # A step that raises the cost is one that the limits demand.
                if not system.is_unstable(len(u)):
                    return rollout(self.model, u)
                now = self.steer(u, now.x + system.deviations(u - now.u), self._gains(local, u))
                continue
            found = self._line_search(now, local, u, cost, predicted_cost)
            if found is None:
                break
            now, share = found
            is_linear = self.misfit(now.y - predicted) < tolerance + _LINEAR * predicted_cost
            if share == 1 and is_linear:
                break
            is_stalled = self.cost(now.u, now.y) > (1 - _STALLED) * cost
            if is_stalled and (share == 1 or not system.is_unstable(len(u))):
                break
            del local, system  # before the next linearisation takes as much memory again
        return now

    def mended(self, motion: Motion) -> Signal:
        """Its input, or the nearest within the constraints: a line search may have left them."""
        constraints = None if self.forecast is None else self.forecast.constraints(motion.u)
        if constraints is None or not constraints.broken(MET):
            return motion.u
        return self._solved(motion, replace(self, target=motion.y, centre=motion.u).about(motion))

    def _solved(self, motion: Motion, local: Tracking) -> Signal:
        if self.forecast is None:
            return motion.u + local.solve()
        return limited_step(self.model, self.forecast, motion.u, local)

    def _line_search(
        self, now: Motion, local: Tracking, u: Signal, cost: float, predicted_cost: float
    ) -> tuple[Motion, float] | None:
        """The longest share of the step to u that lowers the cost, and its motion."""
        if predicted_cost >= cost:
            return None
        step = u - now.u
        gains = None
        for share in _SHARES:
            tried = u if share == 1 else now.u + share * step
            motion = rollout(self.model, tried)
            new_cost = self.cost(tried, motion.y)
            if cost - new_cost < share * (cost - predicted_cost) / 2:
                if gains is None:
                    gains = self._gains(local, u)
                    deviations = local.linearization.deviations(step)
                steered = self.steer(tried, now.x + share * deviations, gains)
                steered_cost = self.cost(steered.u, steered.y)
                if steered_cost < new_cost:
                    motion, new_cost = steered, steered_cost
            if new_cost < cost:
                return motion, share
        return None

    def _gains(self, local: Tracking, u: Signal) -> Array:
        """(samples, inputs, states): the Riccati feedback, through inputs that are off a limit."""
        low, high, most = self._input_limits().T
        margin = _ON_LIMIT * np.abs(u).max(axis=0)
        is_slewing = np.abs(np.diff(u, axis=0, prepend=u[:1])) > most - margin
        is_pinned = (u < low + margin) | (u > high - margin) | is_slewing
        if is_pinned.any():
            system, is_free = local.linearization, ~is_pinned[:, None]
            local = replace(
                local, system=replace(system, b=system.b * is_free, d=system.d * is_free)
            )
        if local.roughness is not None:  # the feedback has no memory of the last input
            local = replace(local, r=np.sqrt(local.r.max(axis=0) * local.roughness))
        return feedback_gains(local)

    def _input_limits(self) -> Array:
        """(inputs, 3): each one's least value, its greatest, and its greatest step."""
        limits = self.model.task.limits
        if self.forecast is None:
            limits = limits.only([])
        return np.column_stack([*limits.inputs, limits.step])


def feedback_gains(problem: Tracking) -> Array:
    """(samples, inputs, states): K of the best v = K δx + k."""
    return problem.policy.reshape(*problem.pull.shape, -1)[..., :-1]


def _keeps_limits(forecast: Forecast, u: Signal) -> bool:
    """Strictly, with none of the tolerance."""
    limits = forecast.limits
    if not np.array_equal(confined(u, limits), u):
        return False
    if limits.on_output:
        margins = limits.output_margins(*forecast.envelope(forecast.possible(u)))
        if not all(margin.margin >= 0 for margin in margins):
            return False
    constraints = forecast.constraints(u)
    return constraints is None or bool(constraints.values.max() <= 0)
