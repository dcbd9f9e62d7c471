"""The problem with limits: which solver takes it, its exact input, and what stands in its way."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import casadi
import numpy as np

from hilctl.errors import LimitError, SolverError
from hilctl.models.convolution import Convolution
from hilctl.models.linearization import Linearization
from hilctl.models.scan import Scan, Symbol
from hilctl.optimal.box import Box
from hilctl.optimal.interior import InteriorPoint
from hilctl.optimal.lifted import Constraints, Lifted
from hilctl.optimal.normal import difference
from hilctl.optimal.tracking import Tracking
from hilctl.signals.signal import Array, Signal

_ON_INPUT = ("limits.u_min", "limits.u_max", "limits.u_rate")
_ON_OUTPUT = ("limits.y_min", "limits.y_max")
_INSIDE = 1 - 1e-9  # of the rate limit, so that no rounding breaks it


def solve_within(
    problem: Tracking, model: Lifted, u: Signal, y: Signal, constraints: Constraints | None
) -> Signal:
    """The best u + v that meets the limits on the input exactly, while y + G v meets the others,
    and the linearised constraints hold.

    If only that stands in the way, the outputs may take half of their slack.
    """
    free, limits = problem.solve(), model.limits
    if not np.isfinite(free).all():
        return u + free
    own = list(constraints.names) if constraints else []
    given = [n for n in _ON_INPUT + _ON_OUTPUT if getattr(limits, n.split(".")[1]) is not None]
    names = [*given, *dict.fromkeys(own)]
    if constraints is not None:
        problem, y = _joined(problem, constraints), np.hstack([y, constraints.values])

    box, steps = _box(model, names, own, 0.0), difference(u + free)[0 if model.periodic else 1 :]
    checks = [(u + free, box.inputs), (steps, box.steps * _INSIDE)]
    if np.isfinite(box.outputs).any():
        checks.append((y + problem.system.forward(free), box.outputs))
    if all(np.all((low <= signal) & (signal <= high)) for signal, (low, high) in checks):
        return u + free

    if isinstance(problem.system, Convolution):
        solve = InteriorPoint(problem, free, u, y).solve
    else:
        from hilctl.optimal.sparse_qp import SparseProgram

        solve = SparseProgram(problem, free, u, y).solve
    step, give = solve(box), limits.slack(model.reference) / 2
    if step is None and limits.on_output:
        step = solve(_box(model, names, own, give))
    if step is None:
        raise _obstacle(names, lambda some: solve(_box(model, some, own, give)) is None)
    return _exactly(u + step, box, periodic=model.periodic)


def _box(model: Lifted, names: list[str], own: list[str], give: float) -> Box:
    """Of the limits in `names`. The constraints, called `own`, follow the outputs."""

    def bound(name: str, unset: float, channels: int) -> Array:
        value = getattr(model.limits, name) if f"limits.{name}" in names else unset
        return np.full(channels, value, float)

    inputs, outputs = model.model.inputs, model.model.outputs
    most = bound("u_rate", np.inf, inputs) * model.model.ts
    low = [*bound("y_min", -np.inf, outputs) - give, *(-np.inf for _ in own)]
    high = [*bound("y_max", np.inf, outputs) + give, *(0 if n in names else np.inf for n in own)]
    sides = [bound("u_min", -np.inf, inputs), bound("u_max", np.inf, inputs)]
    return Box(np.array(sides), np.array([-most, most]), np.array([low, high]))


def _joined(problem: Tracking, constraints: Constraints) -> Tracking:
    """The constraints are further outputs, which cost nothing."""
    first, second = problem.system, constraints.system
    system: Convolution | Linearization
    if isinstance(first, Convolution):
        assert isinstance(second, Convolution)
        system = _stacked(first, second.response.tobytes())
    else:
        assert isinstance(second, Linearization)
        system = replace(first, c=_below(first.c, second.c), d=_below(first.d, second.d))
    more = (0, 0), (0, constraints.values.shape[1])
    q = np.pad(problem.q * np.ones(problem.error.shape[1]), more)
    return replace(problem, system=system, error=np.pad(problem.error, more), q=q)


@lru_cache(maxsize=1)  # so that what is worked out from it serves the next update
def _stacked(first: Convolution, second: bytes) -> Convolution:
    samples, _, inputs = first.response.shape
    response = np.frombuffer(second).reshape(samples, -1, inputs)
    return Convolution(_below(first.response, response), first.periodic)


def _below(*series: Array) -> Array:
    samples = max(map(len, series))
    return np.concatenate([np.broadcast_to(s, (samples, *s.shape[1:])) for s in series], axis=1)


def _exactly(u: Signal, box: Box, *, periodic: bool) -> Signal:
    """A solver is exact only to its tolerance, and the limits have none."""
    u, most = np.clip(u, *box.inputs), box.steps[1:] * _INSIDE
    if np.isinf(most).all():
        return u
    u = _slew(u[0], u, most)[1]
    if periodic and np.any((wrap := np.abs(u[0] - u[-1])) > most):
        mean = u.mean(axis=0)
        u = np.clip(mean + (u - mean) / np.maximum(wrap / most, 1), *box.inputs)
    return u


@Scan
def _slew(last: Symbol, wanted: Symbol, most: Symbol) -> list[Symbol]:
    return [casadi.fmin(casadi.fmax(wanted, last - most), last + most)] * 2


def _obstacle(names: list[str], fails: Callable[[list[str]], bool]) -> LimitError | SolverError:
    """Drop each limit that the conflict can do without. What is left is the conflict."""
    for name in list(names):
        if (others := [other for other in names if other != name]) and fails(others):
            names = others
    inputs, outputs = ([n for n in names if n in group] for group in (_ON_INPUT, _ON_OUTPUT))
    aims = [f"keeps the predicted output within {' and '.join(outputs)}"] if outputs else []
    if own := [n for n in names if n not in inputs + outputs]:
        aims.append(f"meets {' and '.join(own)}")
    if not aims:  # a constant input meets all the others
        return SolverError("the QP solver fails on this update. Try wider limits.")
    within = f" within {' and '.join(inputs)}" if inputs else ""
    return LimitError(f"no input{within} {' and '.join(aims)}.")
