"""A wafer stage of 20 kg under a 50 Hz PID, with two modes, cogging, and counts of 10 nm."""

from functools import cache, partial
from math import pi, sin

import numpy as np

from machines import linear
from machines.linear import Array, closed, impulse, mode, sampled, through
from machines.machine import Machine, moves

SAMPLES, TS = 1200, 2e-4
MASS, BELIEVED_MASS = 20.0, 18
COUNT, FORCE_NOISE, MAGNET_PITCH = 1e-8, 0.05, 0.012
# Each mode's frequency and share. The first is not collocated with the sensor.
MODES = ((450, -0.6), (900, 0.3))

_REFERENCE = moves(SAMPLES, TS, (0.02, 0.15, 0.05))
_CONTROLLER = linear.pid(BELIEVED_MASS, 50, TS)
_FLEXIBLE = [sampled([g / MASS / (2 * pi * f) ** 2], mode(f, 0.02), ts=TS) for f, g in MODES]
_PLANT = linear.delayed(linear.parallel(sampled([1 / MASS], [1, 0, 0], ts=TS), *_FLEXIBLE), 1)
_LOOP = closed(_PLANT, _CONTROLLER)


def wafer(seed: int, feedforward: bool = False) -> Machine:
    """With `feedforward`, trial 0 has the believed mass times the reference's acceleration."""
    rng, r = np.random.default_rng(seed), _REFERENCE
    by_force, position = _LOOP.b[:, 0], _LOOP.c[0]
    by_error = np.vstack([_PLANT.b @ _CONTROLLER.d, _CONTROLLER.b])[:, 0]

    def simulate(u: Array, trial: int, noisy: bool) -> Array:
        x, y = np.zeros(len(_LOOP.a)), np.zeros((SAMPLES, 1))
        force = u[:, 0] + noisy * rng.normal(0, FORCE_NOISE, SAMPLES)
        for k in range(SAMPLES):
            true = float(position @ x)
            y[k] = seen = round(true / COUNT) * COUNT if noisy else true
            pushed = by_force * (force[k] + _cogging(true))
            x = _LOOP.a @ x + pushed + by_error * (r[k, 0] + true - seen)
        return y

    acceleration = np.gradient(np.gradient(r, TS, axis=0), TS, axis=0)
    first = BELIEVED_MASS * acceleration if feedforward else None
    model = closed(sampled([1 / BELIEVED_MASS], [1, 0, 0], ts=TS), _CONTROLLER)
    measure, motion = partial(simulate, noisy=True), partial(simulate, noisy=False)
    return Machine(TS, r, model, measure, motion, _ideal(), first_input=first)


def _cogging(y: float) -> float:
    return 2 * sin(2 * pi * y / MAGNET_PITCH) + 0.6 * sin(6 * pi * y / MAGNET_PITCH)


@cache
def _ideal() -> Array:
    r, response = _REFERENCE, impulse(_LOOP, SAMPLES)
    error = r - through(response, through(impulse(_CONTROLLER, SAMPLES), r))
    return linear.least_input(response, error, COUNT / 5) - np.vectorize(_cogging)(r)
