"""The frequency-domain convergence condition of a law and its filter."""

from typing import NamedTuple

import numpy as np

from hilctl.knowledge.knowledge import Knowledge
from hilctl.laws.law import Law
from hilctl.lifted.choice import lift_at_own_rate
from hilctl.lifted.trial_map import TrialMap
from hilctl.models.linear import LinearModel
from hilctl.models.model import Model
from hilctl.models.response import ImpulseModel, ResponseModel
from hilctl.signals.signal import Array, Signal
from hilctl.task.trial import History, Trial

_SAMPLES = 8192


class Condition(NamedTuple):
    """The largest |Q (1 − L G)| and its frequency, and the relative error of G that it bears."""

    peak: float
    frequency: float
    tolerated: float
    tolerated_frequency: float


def frozen(lifted: TrialMap) -> Model:
    """The model's G alone. A nonlinear one is linearised at its first sample."""
    if isinstance(model := lifted.model, ResponseModel):
        response = ImpulseModel(model.impulse(_SAMPLES // 2 + 2 * lifted.degree), model.ts)
        response.negligible = model.negligible
        return response
    system = model.linearize(lifted.task.rest_input(), lifted.schedule)
    return LinearModel(system.a[0], system.b[0], system.c[0], system.d[0], ts=lifted.model.ts)


def condition(law: Law, model: Model) -> Condition:
    """By the law's own update of an impulse, so that it holds for whatever the law really does."""
    samples = 2 * len(model.response) if isinstance(model, ImpulseModel) else _SAMPLES
    known = Knowledge.of(lift_at_own_rate(model, np.zeros((samples, 1))))
    impulse = np.zeros((samples, 1))
    impulse[samples // 2] = 1.0
    response = model.simulate(impulse)

    def following(y: Signal) -> Array:
        trial = Trial(0, impulse, y, -y)
        u = law.update(known, History(trial, {}, lambda number: trial)).u
        # An integrator's response never ends, hence the window.
        return np.fft.rfft(u[:, 0] * np.hanning(samples + 1)[:-1])[3:-3]

    whole, filtered = following(response), following(0 * response)
    frequencies = np.fft.rfftfreq(samples, model.ts)[3:-3]
    rooms = np.maximum(1 - np.abs(whole), 0) / (np.abs(filtered - whole) + 1e-12)
    peak, tightest = np.argmax(np.abs(whole)), np.argmin(rooms)
    figures = abs(whole[peak]), frequencies[peak], rooms[tightest], frequencies[tightest]
    return Condition(*map(float, figures))
