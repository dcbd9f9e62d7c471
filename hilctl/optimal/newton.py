"""The damped Newton step, carried through on the model.

Where an open-loop rollout goes astray, the step is rolled out with the Riccati gains (iLQR). The
input that this feedback produces is an ordinary open-loop input, with the very same motion.
"""

from dataclasses import dataclass, replace

import numpy as np

from hilctl.models.dynamics import Plan
from hilctl.models.linearization import Linearization
from hilctl.optimal.best_input import best_input, breaches, jacobian
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.tracking import Tracking
from hilctl.optimal.trial import Trial, Update
from hilctl.signals.signal import Array, Signal

# These end the iterations on the model. They set its accuracy and time, not how a law learns.
_ITERATIONS = 30
_TOLERANCE = 1e-7  # of the squared change, for what the last linearisation left out
_STALLED = 0.02  # a share of the cost that is not worth another iteration
_SHARES = 0.5 ** np.arange(12)  # of a step, for the line search
# An input this near to a limit, as a share of its size, is on it, and is no use for feedback.
_ON_LIMIT = 1e-6


def newton_step(
    model: Lifted,
    base: Trial,
    change: Signal,
    damping: Array,
    q: Array,
    *,
    pull: Signal | float = 0.0,
) -> Update:
    """The input that minimises q ‖g(u) − g(u₀) − change‖² + damping ‖u − u₀ − pull‖², within the
    limits. Iterations on the model cost no trials, so a nonlinear one gets as many as it needs."""
    if model.space is not None or model.is_affine:
        linear = Tracking(jacobian(model, base.u), change, q, damping, pull + 0 * base.u)
        return best_input(model, base, linear)
    start = rollout(model, base.u)
    problem = Problem(model, base, start.y + change, base.u + pull, q, damping)
    tolerance = _TOLERANCE * np.sum(change**2)
    feasible = True
    if model.limits.on_signals or model.is_constrained:
        # Limits can keep an unstable motion that has fallen from getting up again, step by step.
        # The motion without them is near to the answer, and needs no QP.
        free = replace(problem, model=unlimited(model)).descend(start, tolerance)
        if linearize(model, free).is_unstable(model.samples):
            start, feasible = free, False
    return Update(problem.mended(problem.descend(start, tolerance, feasible=feasible)))


def unlimited(model: Lifted) -> Lifted:
    """The same model and points, with no limits and no constraints."""
    free = _Unconstrained(model.model, model.reference, points=model.points)
    free.offset, free.nominal = model.offset, model.nominal
    return free


class _Unconstrained(Lifted):
    @property
    def is_constrained(self) -> bool:
        return False


@dataclass(frozen=True)
class Motion:
    u: Signal
    x: Array
    y: Signal


def rollout(model: Lifted, u: Signal) -> Motion:
    trajectory = model.model.rollout(u + model.offset, model.schedule)
    return Motion(u, trajectory.x, trajectory.y)


def linearize(model: Lifted, motion: Motion) -> Linearization:
    u, values = motion.u + model.offset, model.model.parameter_vector
    return model.model.dynamics.jacobians(motion.x, u, model.schedule, values)


def steer(model: Lifted, u: Signal, x: Array, gains: Array) -> Motion:
    """The motion under the input u + gains (state − x), cut to the limits."""
    plan, m = Plan(u, x, gains, _input_limits(model)), model.model
    offset = model.offset + np.zeros((1, m.inputs))
    u, trajectory = m.dynamics.steer(m.x0, plan, offset, model.schedule, m.parameter_vector)
    # Feedback may lead a hybrid model out of its locations, which is no fault of the model's.
    lost = trajectory.locations.min() < 0
    return Motion(u, trajectory.x, trajectory.y + (np.nan if lost else 0.0))


@dataclass(frozen=True)
class Problem:
    """Minimise q ‖g(u) − target‖² + r ‖u − centre‖². Limits on the output count from `base`."""

    model: Lifted
    base: Trial
    target: Signal
    centre: Signal
    q: Array
    r: Array

    def cost(self, u: Signal, y: Signal) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            total = np.sum((self.q * (y - self.target) ** 2)[self.model.rows])
            total += np.sum(self.r * (u - self.centre) ** 2)
        return float(total) if np.isfinite(total) else np.inf

    def about(self, motion: Motion) -> Tracking:
        q = self.q if self.model.points is None else self.model.counted(self.q + 0 * motion.y)
        system = linearize(self.model, motion)
        return Tracking(system, self.target - motion.y, q, self.r, self.centre - motion.u)

    def descend(
        self, now: Motion, tolerance: float, iterations: int = _ITERATIONS, *, feasible: bool = True
    ) -> Motion:
        """Gauss-Newton iterations, from a motion that may break the limits if not `feasible`."""
        for iteration in range(iterations):
            local = self.about(now)
            assert isinstance(local.system, Linearization)
            u = best_input(self.model, self._as_trial(now), local, self.base).u
            predicted = now.y + local.system.forward(u - now.u)
            before, promised = self.cost(now.u, now.y), self.cost(u, predicted)
            if not iteration and (promised >= before or not feasible):
                # A step that raises the cost is one that the limits demand.
                if not local.system.is_unstable(len(u)):
                    return rollout(self.model, u)
                now = steer(
                    self.model, u, now.x + local.system.deviations(u - now.u), self._gains(local, u)
                )
                continue
            if promised >= before or not (found := self._search(now, local, u, before, promised)):
                break
            now, share = found
            # Done once the linearisation holds to a small part of the change, or progress ends.
            if share == 1 and np.sum((now.y - predicted) ** 2) < tolerance + promised / 100:
                break
            stalled = self.cost(now.u, now.y) > (1 - _STALLED) * before
            if stalled and (share == 1 or not local.system.is_unstable(len(u))):
                break
        return now

    def mended(self, motion: Motion) -> Signal:
        """Its input, or the nearest within the constraints: a line search may have left them."""
        if not breaches(self.model.constraints(motion.u, self.base)):
            return motion.u
        nearest = replace(self, target=motion.y, centre=motion.u).about(motion)
        return best_input(self.model, self._as_trial(motion), nearest, self.base).u

    def _search(
        self, now: Motion, local: Tracking, u: Signal, before: float, promised: float
    ) -> tuple[Motion, float] | None:
        """The longest share of the step to u that lowers the cost, and its motion."""
        assert isinstance(local.system, Linearization)
        step, gains = u - now.u, None
        for share in _SHARES:
            tried = u if share == 1 else now.u + share * step
            motion = rollout(self.model, tried)
            after = self.cost(tried, motion.y)
            if before - after < share * (before - promised) / 2:
                if gains is None:
                    gains, deviations = self._gains(local, u), local.system.deviations(step)
                held = steer(self.model, tried, now.x + share * deviations, gains)
                if (cost := self.cost(held.u, held.y)) < after:
                    motion, after = held, cost
            if after < before:
                return motion, share
        return None

    def _gains(self, local: Tracking, u: Signal) -> Array:
        """The Riccati feedback, through the inputs that are not on a limit."""
        assert isinstance(local.system, Linearization)
        low, high, most = _input_limits(self.model).T
        margin = _ON_LIMIT * np.abs(u).max(axis=0)
        slewing = np.abs(np.diff(u, axis=0, prepend=u[:1])) > most - margin
        if (pinned := (u < low + margin) | (u > high - margin) | slewing).any():
            system = replace(local.system, b=local.system.b * ~pinned[:, None])
            local = replace(local, system=replace(system, d=system.d * ~pinned[:, None]))
        return local.policy.reshape(*u.shape, -1)[..., :-1]

    def _as_trial(self, motion: Motion) -> Trial:
        """What the machine would do, as the loop judges it against the limits on the output."""
        model, base = self.model, self.base
        if not model.limits.on_output or motion.u is base.u:
            return replace(base, u=motion.u)
        y = base.y + model.nominal.simulate(motion.u) - model.nominal.simulate(base.u)
        return replace(base, u=motion.u, y=y)


def _input_limits(model: Lifted) -> Array:
    """A row for each input: its least value, its greatest, and its greatest step."""
    limits, table = model.limits, np.tile([-np.inf, np.inf, np.inf], (model.model.inputs, 1))
    for column, bound in enumerate([limits.u_min, limits.u_max, limits.u_rate]):
        if bound is not None:
            table[:, column] = bound
    table[:, 2] *= model.model.ts * (1 - 1e-9)  # so that no rounding breaks the rate limit
    return table
