"""Choosing the kind of trial map for a model and a task."""

from typing import Any

from hilctl.errors import InputError
from hilctl.lifted.response_map import ResponseMap, SteadyStateMap
from hilctl.lifted.state_map import LinearStateMap, StateMap
from hilctl.lifted.trial_map import TrialMap
from hilctl.models.model import MAX_STATES, Model
from hilctl.signals.signal import Signal
from hilctl.task.horizon import FINITE, Horizon
from hilctl.task.rates import Resampler
from hilctl.task.task import Task

# Any but a linear model has a Jacobian for each sample.
MAX_JACOBIAN_ENTRIES = 100_000_000


def lift(model: Model, task: Task) -> TrialMap:
    longest = MAX_JACOBIAN_ENTRIES // (model.states or 1) ** 2
    if task.samples > longest and not model.is_linear:
        raise InputError(
            f"the trial has {task.samples:,} samples at the model's rate, and the limit for "
            f"a nonlinear or hybrid model of {model.states} states is {longest:,}."
        )
    if task.horizon.periodic:
        if model.constraints is not None:
            raise InputError("a periodic task cannot take a model with constraints of its own.")
        return SteadyStateMap(model, task)
    if not model.is_linear:
        model.dynamics.schedule(task.reference)  # refuses time-varying matrices of another length
        return StateMap(model, task)
    if model.has_states and model.states <= MAX_STATES:
        return LinearStateMap(model, task)
    return ResponseMap(model, task)


def lift_at_own_rate(
    model: Model, reference: Signal, horizon: Horizon = FINITE, **rest_of_task: Any
) -> TrialMap:
    """For a task that has no plant, and starts from the model's operating point."""
    rates = Resampler(len(reference), horizon=horizon)
    return lift(
        model, Task(reference, model.ts, model.ts, rates, model.u0, model.u0, **rest_of_task)
    )


def with_states(lifted: TrialMap) -> StateMap:
    """For a law that inverts the model."""
    if isinstance(lifted, StateMap):
        return lifted
    why = "this model is a response with no states, as one with a delay or a measured one is"
    if isinstance(lifted, SteadyStateMap):
        why = "a periodic task has no first state to start from"
    elif lifted.model.has_states:
        why = f"this model has {lifted.model.states} states, which is over its {MAX_STATES}"
    raise InputError(
        f'it inverts a model state by state, but {why}. Use "adaptive" or "norm-optimal".'
    )
