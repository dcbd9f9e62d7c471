"""The problem with limits: which solver takes it, its exact input, and what stands in its way."""

from collections.abc import Callable
from dataclasses import replace

import casadi
import numpy as np

from hilctl.errors import LimitError, SolverError
from hilctl.knowledge.constraints import Constraints
from hilctl.models.convolution import Convolution
from hilctl.models.scan import Scan, Symbol
from hilctl.optimal.box import Box, LinearOutputs
from hilctl.optimal.interior import InteriorPoint
from hilctl.optimal.tracking import Tracking
from hilctl.signals.signal import Array, Signal
from hilctl.task.limit_set import LimitSet
from hilctl.task.limits import ON_INPUT, ON_OUTPUT

# Of an input's size: what rounding may add to a step of it, here and in the upsampling.
_ROUNDING = 1e-13
_NEARLY = 1e-7


def solve_within(
    problem: Tracking,
    u: Signal,
    limits: LimitSet,
    outputs: LinearOutputs,
    constraints: Constraints | None,
) -> Signal:
    """The best u + v that meets the limits on the input exactly, while the linearised outputs and
    constraints meet theirs.

    If only that stands in the way, the outputs may take half of their tolerance.
    """
    free = problem.solve()
    if not np.isfinite(free).all():
        return u + free
    names = limits.table.given(ON_INPUT + ON_OUTPUT)
    if constraints is not None:
        names += dict.fromkeys(constraints.names)
        problem = _joined(problem, constraints)

    def box(kept: list[str], give: Array | float) -> Box:
        some = limits.only(kept)
        room = outputs.room(some, give)
        if constraints is not None:
            most = np.where(np.isin(constraints.names, kept), -constraints.values, np.inf)
            room = np.concatenate([room, [np.full_like(most, -np.inf), most]], axis=2)
        return Box(some.input_range(len(u)), np.array([[-some.step], [some.step]]), room)

    strict = box(names, 0.0)
    if _holds(strict, limits, problem, u, free):
        return confined(u + free, limits)
    solve = _solver(problem, free, u)
    give = limits.tolerance / 2
    step = solve(strict)
    if step is None and limits.on_output:
        step = solve(box(names, give))
    if step is None and _nearly_holds(box(names, give), limits, u):
        # A solver can founder on a step that is next to nothing.
        step = np.zeros_like(u)
    if step is None:
        raise _obstacle(names, lambda kept: solve(box(kept, give)) is None)
    return confined(u + step, limits)


def confined(u: Signal, limits: LimitSet) -> Signal:
    """u, cut to the limits on the input. A solver is exact only to its tolerance."""
    bounds = limits.input_range(len(u))
    u = np.clip(u, *bounds)
    if np.isinf(limits.step).all():
        return u
    most = np.maximum(limits.step - _ROUNDING * np.abs(u).max(axis=0), limits.step / 2)
    u = _slew(u[0], u, most[None])[1]
    # In a periodic task there is also a step from the last sample to the first.
    excess = np.abs(limits.horizon.steps(u)[0]) / most
    if np.any(excess > 1):
        mean = u.mean(axis=0)
        u = np.clip(mean + (u - mean) / np.maximum(excess, 1), *bounds)
    return u


def _holds(box: Box, limits: LimitSet, problem: Tracking, u: Signal, v: Signal) -> bool:
    checks = [(u + v, box.inputs), (limits.horizon.steps(u + v), box.steps)]
    if np.isfinite(box.outputs).any():
        checks.append((problem.system.forward(v), box.outputs))
    return all(np.all((low <= signal) & (signal <= high)) for signal, (low, high) in checks)


def _nearly_holds(box: Box, limits: LimitSet, u: Signal) -> bool:
    """Whether u itself is within the box, but for rounding."""
    least, greatest = box.outputs
    finite = np.where(np.isfinite(box.outputs), box.outputs, 0.0)
    slack = _NEARLY * np.abs(finite).max(axis=(0, 1))
    is_within = np.all((least <= slack) & (greatest >= -slack))
    return bool(is_within) and np.allclose(confined(u, limits), u, rtol=_NEARLY, atol=0)


def _solver(problem: Tracking, free: Signal, u: Signal) -> Callable[[Box], Signal | None]:
    if isinstance(problem.system, Convolution):
        return InteriorPoint(problem, free, u).solve
    from hilctl.optimal.sparse_qp import SparseProgram

    return SparseProgram(problem, free, u).solve


def _joined(problem: Tracking, constraints: Constraints) -> Tracking:
    """The constraints are further outputs, which cost nothing."""
    more = (0, 0), (0, constraints.values.shape[1])
    q = np.pad(problem.q * np.ones(problem.error.shape[1]), more)
    system = problem.system.above(constraints.system)
    return replace(problem, system=system, error=np.pad(problem.error, more), q=q)


@Scan
def _slew(last: Symbol, wanted: Symbol, most: Symbol) -> list[Symbol]:
    return [casadi.fmin(casadi.fmax(wanted, last - most), last + most)] * 2


def _obstacle(names: list[str], fails: Callable[[list[str]], bool]) -> LimitError | SolverError:
    """Drop each limit that the conflict can do without. What is left is the conflict."""
    for name in list(names):
        others = [other for other in names if other != name]
        if others and fails(others):
            names = others
    inputs = " and ".join(f"limits.{name}" for name in names if name in ON_INPUT)
    outputs = " and ".join(f"limits.{name}" for name in names if name in ON_OUTPUT)
    own = " and ".join(name for name in names if name not in ON_INPUT + ON_OUTPUT)
    aims = [f"keeps the predicted output within {outputs}"] if outputs else []
    if own:
        aims.append(f"meets {own}")
    if not aims:  # a constant input meets all the others
        return SolverError("the QP solver fails on this update. Try wider limits.")
    within = f" within {inputs}" if inputs else ""
    return LimitError(f"no input{within} {' and '.join(aims)}.")
