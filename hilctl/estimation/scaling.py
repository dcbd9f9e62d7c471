"""Sizes for the outputs and the inputs, so that nothing depends on their units."""

import numpy as np

from hilctl.lifted.trial_map import TrialMap
from hilctl.signals.signal import Array, Signal
from hilctl.task.task import Task


def output_scales(task: Task, first_error: Signal) -> Array:
    """(outputs,), of which the largest is 1: how far each has to move.

    One that is to stay where it is has the size by which the task judges it.
    """
    reference = task.reference[task.rows]
    errors = np.abs(first_error[task.rows]).max(axis=0)
    travel = np.ptp(reference, axis=0)
    if not reference.any():
        scales = np.where(errors > 0, errors, errors.max() or 1.0)
    else:
        scales = np.maximum(np.where(travel > 0, travel, task.sizes), errors)
    return scales / scales.max()


def gains_and_weights(model: TrialMap, u: Signal, scales: Array) -> tuple[Array, Array]:
    """For the scaled outputs: each input's largest gain, and each output's weight in a cost.

    The weights make up for outputs that the inputs hardly reach, which the damping would neglect.
    """
    system = model.sizing_jacobian(u).scaled(1 / scales)
    gains = system.gains(model.task.samples)
    weights = np.ones(len(scales))
    # With too few inputs for every output, weights would also decide how the error is shared out.
    if 1 < len(weights) <= len(gains):
        response = system.forward(np.random.default_rng(0).normal(1, 1, u.shape) / gains)
        powers = np.mean(response**2, axis=0)
        weights = np.where(powers > 0, powers.max() / (powers + 1e-300), 1.0)
    return gains, weights
