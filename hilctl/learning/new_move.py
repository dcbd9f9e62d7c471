"""The input for a move that the machine has not made, from those that it has.

It is a fit of the terms of the reference together with the model's own inverse, its square and its
cube. So the model supplies what no term can, such as a resonance or a dead time, the terms mend
what the model has wrong, and the powers stand for a drive that is not quite linear.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from hilctl.errors import InputError
from hilctl.knowledge.forecast import Forecast
from hilctl.knowledge.knowledge import Knowledge
from hilctl.learning.moves import Move, about
from hilctl.learning.regressors import Extra
from hilctl.learning.term_fit import TermFit
from hilctl.lifted.trial_map import TrialMap
from hilctl.optimal.anchor import is_unstable
from hilctl.optimal.newton import newton_step
from hilctl.optimal.tracking import Damping
from hilctl.signals.signal import Array, Signal
from hilctl.task.task import Task
from hilctl.task.terms import Extent, Function, function_of, terms_of
from hilctl.task.trial import Trial

# Simplest first: of two that a move cannot tell apart, the earlier is kept.
SIMPLEST_FIRST: tuple[Function, ...] = (
    "position", "velocity", "acceleration", "friction", "offset", "jerk", "snap",
)  # fmt: skip
# The weights on an input's size and on its roughness, as shares of ‖G‖².
_SIZE, _ROUGHNESS = 1e-12, 1e-6
# The powers follow an input only to so many times the range that they were fitted on.
_EXTRAPOLATION = 1.3
# An input is not used if the model expects it to leave so many times the error with no input.
_IMPLAUSIBLE = 3.0


def predicted_input(moves: Sequence[Move], task: Task) -> Signal:
    """At the rate of the task's model, whatever its limits."""
    last = moves[-1]
    inputs, outputs = last.u.shape[1], last.error.shape[1]
    known = about(last.known, task.reference, task.horizon) if task.ts == last.task.ts else None
    regressors = [] if known is None else _from_the_model([*(move.known for move in moves), known])
    extras = [Extra(signals[:-1]) for signals in regressors]
    fit = TermFit(moves, terms_of(SIMPLEST_FIRST, inputs, outputs), extras)

    u = np.tile(last.task.u0, (task.samples, 1))
    for term, gain in fit.gains.items():
        values = function_of(term.function, task.reference, task.ts, task.horizon)
        u[:, term.input] += gain * values[:, term.output]
    for signals, gain in zip(regressors, fit.extra_gains, strict=True):
        u += gain * signals[-1]
    if known is not None:
        usual = max(_left_by(last.known, last.u), 1.0)
        if _left_by(known, u) > _IMPLAUSIBLE * usual:
            raise InputError("its moves are too unlike this one to predict an input that is safe.")
    return u


def _left_by(known: Knowledge, u: Signal) -> float:
    """The error that the model expects of u, over that with no input."""
    model, task = known.model, known.task
    if is_unstable(model):  # an open-loop prediction then means nothing
        return 0.0
    at_rest = model.simulate(task.rest_input())
    before = (task.reference - at_rest) / task.sizes
    after = before - known.likeliest(model.simulate(u) - at_rest) / task.sizes
    return float(np.linalg.norm(after) / (np.linalg.norm(before) or np.inf))


def extent_of(moves: Sequence[Move]) -> Extent:
    tasks = [move.task for move in moves]
    return reduce(Extent.joined, (Extent.of(t.reference, t.ts, t.horizon) for t in tasks))


def input_for(model: TrialMap, y: Signal, start: Signal | None = None) -> Signal:
    """The input under which the model comes nearest to the output y, within the task's limits."""
    task = model.task
    start = task.rest_input() if start is None else start
    expected = model.simulate(start)
    sizes = task.limits.sizes
    gains = model.sizing_jacobian(start).scaled(1 / sizes).gains(task.samples)[None]
    damping = Damping(_SIZE * gains**2, _ROUGHNESS * gains**2)
    forecast = Forecast(Knowledge.of(model), Trial(0, start, expected, y - expected))
    return newton_step(model, forecast, y - expected, damping, 1 / sizes[None] ** 2).u


def _from_the_model(each: Sequence[Knowledge]) -> list[list[Signal]]:
    """Regressors, each with a signal for each task. The last task is the new one."""
    inverses = [_inverse(known) for known in each]
    if not all(np.isfinite(v).all() for v in inverses):
        return []
    regressors = [inverses]
    if all(known.correction is not None for known in each):
        regressors.append([_inverse(known, corrected=True) for known in each])
    most: Array = _EXTRAPOLATION * np.abs(np.vstack(inverses[:-1])).max(axis=0)
    for channel in np.eye(len(most)):
        bounded = [channel * np.clip(v, -most, most) for v in inverses]
        regressors += [[v**power for v in bounded] for power in (3, 2)]
    return regressors


def _inverse(known: Knowledge, *, corrected: bool = False) -> Signal:
    """Less the input at rest."""
    model, rest = known.model, known.task.rest_input()
    y = known.task.reference
    if corrected and known.correction is not None:
        at_rest = model.simulate(rest)
        y = at_rest + known.correction.undo(y - at_rest)
    return input_for(model, y) - rest
