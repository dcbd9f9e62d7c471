"""The step of a law that minimises a quadratic cost, whatever the input is made of."""

from dataclasses import replace
from functools import partial

import numpy as np

from hilctl.errors import LimitError
from hilctl.knowledge.forecast import ACCURACY, Forecast
from hilctl.lifted.trial_map import TrialMap
from hilctl.models.linearization import Linearization
from hilctl.optimal import reduced
from hilctl.optimal.constrained import confined, solve_within
from hilctl.optimal.feasible import shortened, within_outputs
from hilctl.optimal.tracking import Tracking
from hilctl.signals.signal import Array, Signal
from hilctl.task.trial import Update

# Where a measured response is all doubt, the least weight on the step, as a share of ‖G‖².
_UNKNOWN = 1e-3
_MOST_CAUTION = 10.0  # it leaves a hundredth of the step
_CONSTRAINT_ROUNDS = 40  # that make up for what a linearisation leaves out


def check_optimizing(model: TrialMap) -> None:
    if model.task.space is not None:
        reduced.check_reduced(model)
    elif model.is_limited and _sweeps(model):
        from hilctl.optimal.sparse_qp import check_size

        sizes = model.model.states, model.model.inputs, model.model.outputs
        check_size(*sizes, model.task.samples)


def best_input(model: TrialMap, forecast: Forecast, problem: Tracking) -> Update:
    """The input of the forecast's base trial plus the step that solves the problem, within the
    limits."""
    assert forecast.base is not None
    problem = replace(problem, q=counted_weights(model, problem.q))
    if model.task.space is not None:
        return reduced.best_parameters(model, forecast, problem)
    if model.caution is not None:
        problem = replace(problem, caution=_caution(model.caution, problem))
    if not model.is_limited:
        return Update(forecast.base.u + problem.solve())
    u = limited_step(model, forecast, forecast.base.u, problem)
    return Update(accepted(forecast, u))


def limited_step(model: TrialMap, forecast: Forecast, u: Signal, problem: Tracking) -> Signal:
    """The best input within the limits, for a problem that is posed about u.

    Constraints that are not linear are linearised again about each new input (SQP).
    """
    constraints = forecast.constraints(u)
    for _ in range(_CONSTRAINT_ROUNDS):
        solve = partial(solve_within, problem, u, forecast.limits, constraints=constraints)
        new = within_outputs(forecast, u, solve, partial(_linear_change, problem, u))
        if constraints is None or not isinstance(problem.system, Linearization):
            return new
        constraints = forecast.constraints(new)
        assert constraints is not None
        if not constraints.broken(reduced.MET):
            return new
        error = problem.error - _linear_change(problem, u, new)
        pull = problem.pull - (new - u)
        problem = replace(problem, system=model.jacobian(new), error=error, pull=pull)
        u = new
    if constraints is not None and (broken := constraints.broken(ACCURACY)):
        raise LimitError(f"no input is found that meets {' and '.join(broken)}.")
    return u


def accepted(forecast: Forecast, u: Signal) -> Signal:
    """u, or as much of the step to it as the loop will accept."""
    assert forecast.base is not None
    start, limits = forecast.base.u, forecast.limits
    return shortened(forecast, u, lambda share: confined(start + share * (u - start), limits))


def partway(model: TrialMap, forecast: Forecast, u: Signal, share: float) -> Update:
    """That share of the step to u, within the limits."""
    assert forecast.base is not None
    if model.task.space is not None:
        return reduced.partway(model, forecast, u, share)
    start = forecast.base.u
    return Update(accepted(forecast, confined(start + share * (u - start), forecast.limits)))


def counted_weights(model: TrialMap, q: Array) -> Array:
    task = model.task
    return q if task.points is None else task.counted(q + np.zeros_like(task.reference))


def _linear_change(problem: Tracking, u: Signal, new: Signal) -> Signal:
    return problem.system.forward(new - u)


def _sweeps(model: TrialMap) -> bool:
    if not model.model.is_linear:
        return True
    return isinstance(model.quickest_jacobian(model.task.rest_input(), limited=True), Linearization)


def _caution(uncertainty: Array, problem: Tracking) -> Array:
    """(frequencies, inputs): the cost that a step is expected to add through the error of a
    measured response."""
    weights = np.mean(problem.q * np.ones(problem.error.shape), axis=0)
    powers = weights @ np.abs(problem.convolution.spectrum) ** 2
    doubt = np.minimum(uncertainty, _MOST_CAUTION)[:, None] ** 2
    return doubt * powers + np.minimum(doubt, 1) ** 2 * _UNKNOWN * powers.max(axis=0)
