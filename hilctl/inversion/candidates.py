"""One sample of a piecewise affine inverse: a candidate for each location, and the choice."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi

from hilctl.inversion.settings import Choice
from hilctl.models.affine import PiecewiseAffineModel
from hilctl.models.scan import Symbol, jacobian


class Candidate(NamedTuple):
    """`value` is a solution if it is `valid`. Of those that are not, the least `miss` is best."""

    value: Symbol
    valid: Symbol
    cost: Symbol
    miss: Symbol


def solve_input(
    model: PiecewiseAffineModel,
    sequence: Sequence[int | None],
    x: Symbol,
    target: Symbol,
    later: Sequence[Symbol],
    w: Sequence[Symbol],
) -> Symbol:
    """The u(k) for which y(k+μ) = target, given u(k+1), … and the location at each sample.

    None stands for whichever location the state is in.
    """
    u = casadi.SX.sym("u")
    for q, now, schedule in zip(sequence, [u, *later], w, strict=True):
        if q is None:
            x, y, _ = model.dynamics.step(x, now, schedule, casadi.SX(0, 1))
        else:
            x, y = (columns[:, q] for columns in model.branches(x, now, schedule))
    # The previewed output is affine in u, so one Newton step from 0 is exact.
    return casadi.substitute((target - y) / jacobian(y, u), u, 0)


def cost(choice: Choice, state_change: Symbol, u: Symbol, neighbour: Symbol) -> Symbol:
    costs = {"state-change": state_change, "input": u, "input-change": u - neighbour}
    return casadi.sumsqr(costs[choice])


def pick(candidates: Sequence[Candidate], compared: int) -> tuple[Symbol, Symbol]:
    """The best value, and 0, 1 or more for how many solutions differ in their first elements."""
    value, valid, score = candidates[0].value, casadi.SX(0), casadi.SX(casadi.inf)
    for other in candidates:
        new = casadi.if_else(other.valid, other.cost, other.miss)
        better = casadi.if_else(other.valid == valid, new < score, other.valid)
        value, score = (
            casadi.if_else(better, other.value, value),
            casadi.if_else(better, new, score),
        )
        valid = casadi.logic_or(valid, other.valid)
    chosen = value[:compared]
    # On a border that the dynamics cross without a jump, two locations give the same solution.
    rivals = sum(
        other.valid
        * (casadi.norm_1(other.value[:compared] - chosen) > 1e-7 * casadi.norm_1(chosen))
        for other in candidates
    )
    return value, valid + rivals
