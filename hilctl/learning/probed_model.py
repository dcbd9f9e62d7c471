"""The model that the probes of an unknown machine show."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hilctl.estimation.kernel_regression import Prior
from hilctl.estimation.response_fit import fit_response
from hilctl.estimation.spikes import despiked
from hilctl.journal.record import TrialRecord
from hilctl.models.feedback import Feedback
from hilctl.models.model import Model
from hilctl.models.response import ImpulseModel, late
from hilctl.models.unknown import UnknownModel
from hilctl.signals.signal import Array
from hilctl.task.task import Task
from hilctl.task.trial import Trial

# The trials besides the probes that a model is fitted to. The first steps show a nonlinear machine
# at the size of its task. Later ones are left to the correction, which a change cannot mislead.
FITTED = 3
# One with so many times trial 0's error went wrong, and shows a machine that no line describes.
_WRONG = 2.0


def fit_for(earliest: Sequence[TrialRecord]) -> list[int]:
    """Of the earliest trials that are no probes, the numbers of those to fit the model to."""
    first = earliest[0].nrmse or 0.0
    return [each.trial for each in earliest[:FITTED] if (each.nrmse or 0.0) <= _WRONG * first]


def fit_model(
    unknown: UnknownModel, task: Task, trials: Sequence[Trial], start: Sequence[Prior] = ()
) -> tuple[Model, list[Prior]]:
    """The machine as these trials show it, and the priors from which a later fit may `start`.

    Trials with one and the same input show no response.
    """
    priors: list[Prior] = []
    periodic = task.horizon.periodic
    response = np.zeros((1, unknown.outputs, unknown.inputs))
    cleaned = [
        replace(
            trial,
            u=late(trial.u - trials[0].u, unknown.lags, periodic),
            y=despiked(trial.y, lambda: [task.reference])[0],
        )
        for trial in trials
    ]
    if any(trial.u.any() for trial in cleaned):
        prompt, priors = fit_response(cleaned, task.horizon, start)
        response = late(prompt, unknown.lags, periodic)
    rest = trials[0].y.mean(axis=0) if periodic else trials[0].y[0]
    return in_place_of(unknown, response, rest), priors


def in_place_of(unknown: Model, response: Array, y0: Array) -> Model:
    """A model of that response, with the unknown one's input at rest and its controller."""
    model, feedback = ImpulseModel(response, unknown.ts), unknown.feedback
    if isinstance(feedback, Feedback):
        return replace(feedback, plant=model.about(feedback.plant.u0, y0)).close()
    return model.about(unknown.u0, y0)
