"""What an input means in a feedback loop, and what it becomes in another."""

from dataclasses import replace

import numpy as np

from hilctl.errors import InputError
from hilctl.learning.new_move import input_for
from hilctl.lifted.choice import lift
from hilctl.models.feedback import Feedback
from hilctl.models.model import Model
from hilctl.models.response import ImpulseModel
from hilctl.models.unknown import UnknownModel
from hilctl.signals.signal import Signal
from hilctl.task.task import Task


def means_the_same(old: Model, new: Model) -> bool:
    """An effort suits any controller, but a set point only its own."""
    if not any(_adds_to_set_point(model) for model in (old, new)):
        return True
    return _has_same_feedback(old, new)


def is_same_loop(old: Model, new: Model) -> bool:
    """A response that was probed is that of the closed loop."""
    if old.feedback is None or new.feedback is None:
        return means_the_same(old, new)
    return _has_same_feedback(old, new)


def converted(u: Signal, old: Model, new: Model, task: Task) -> Signal:
    """The input with which the new loop moves the machine as the old loop does under u."""
    plant = new if new.feedback is None else new.feedback.plant
    if isinstance(plant, UnknownModel | ImpulseModel) or old.ts != new.ts:
        raise InputError(
            "the old input adds to the loop at another place, or to the set point of another "
            "controller, and this model cannot convert it. Set carry.input = false."
        )
    former = plant
    if isinstance(old.feedback, Feedback):
        former = replace(old.feedback, plant=plant).close()
    return input_for(lift(new, task), lift(former, task).simulate(u))


def _adds_to_set_point(model: Model) -> bool:
    return isinstance(model.feedback, Feedback) and model.feedback.inject == "reference"


def _has_same_feedback(old: Model, new: Model) -> bool:
    """By the controllers' responses, since one controller has many sets of matrices."""
    first, second = old.feedback, new.feedback
    if not isinstance(first, Feedback) or not isinstance(second, Feedback):
        return False
    lags = first.controller.states + second.controller.states + 1
    was, now = (loop.controller.impulse(lags) for loop in (first, second))
    if (first.inject, old.ts, was.shape) != (second.inject, new.ts, now.shape):
        return False
    return np.allclose(was, now, rtol=1e-9, atol=1e-12 * np.abs(was).max())
