"""The method of Levenberg and Marquardt: Gauss-Newton steps, damped until they lower the cost.

It asks for the normal equations and not for the Jacobian, which a caller may never need to form.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from hilctl.signals.signal import Array

_TINY = 1e-150  # the size given to an unknown that has no effect. Its square is still above 0.


class HasCost(Protocol):
    """Values of the unknowns, with their cost and whatever else the caller keeps of them."""

    @property
    def cost(self) -> float: ...


Point = TypeVar("Point", bound=HasCost)


@dataclass(frozen=True)
class NormalEquations(Generic[Point]):
    """hessian · step = descent, at one point, for residuals e that a step lowers by J step.

    hessian   (unknowns, unknowns)   Jᵀ J
    descent   (unknowns,)            Jᵀ e
    moved     gives the point to which a step leads
    """

    hessian: Array
    descent: Array
    moved: Callable[[Array], Point]


@dataclass(frozen=True)
class DampingSchedule:
    """The damping is a share of the Hessian's diagonal.

    It is divided by `decrease` after a step that lowers the cost, and multiplied by `increase`
    after one that does not. When it reaches `most`, the search ends.
    """

    first: float
    decrease: float
    most: float
    least: float = 0.0
    increase: float = 10.0


def minimize(
    start: Point,
    linearize: Callable[[Point], NormalEquations[Point]],
    *,
    schedule: DampingSchedule,
    iterations: int,
    is_converged: Callable[[float, float, float], bool],
    negligible: float = -np.inf,
) -> Point:
    """The point of least cost that was met, in at most that many linearisations.

    After each step that it takes, it asks `is_converged(cost before, cost after, next damping)`.
    It also ends, without trying it, at a step for which step · descent is below `negligible`.
    A step to a cost that is infinite or NaN counts as one that does not lower the cost.
    """
    point = start
    damping = schedule.first
    if not np.isfinite(point.cost):
        return point

    for _ in range(iterations):
        equations = linearize(point)
        if not np.isfinite(equations.hessian).all():
            return point

        # Marquardt's scaling, to a diagonal of ones, makes the step independent of the units.
        sizes = np.sqrt(np.abs(np.diag(equations.hessian))) + _TINY
        hessian = equations.hessian / np.outer(sizes, sizes)
        descent = equations.descent / sizes
        identity = np.eye(len(sizes))

        while True:
            if damping >= schedule.most:
                return point
            step = np.linalg.solve(hessian + damping * identity, descent) / sizes
            if step @ equations.descent < negligible:
                return point
            candidate = equations.moved(step)
            if candidate.cost < point.cost:
                break
            damping *= schedule.increase

        damping = max(damping / schedule.decrease, schedule.least)
        if is_converged(point.cost, candidate.cost, damping):
            return candidate
        point = candidate
    return point
