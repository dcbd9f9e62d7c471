"""A plant with a zero in the right half plane, which its model gets wrong."""

from functools import cache
from math import pi

import numpy as np

from machines.linear import Array, System, impulse, least_input, mode, sampled, through
from machines.machine import Machine, moves

SAMPLES, TS, NOISE = 1000, 1e-3, 1e-4
LEAD = 1 / (2 * pi * 10.0)  # the zero is at 10 Hz

_REFERENCE = moves(SAMPLES, TS, (0.25, 0.15, 1.0), (0.6, 0.15, -1.0))


def nonminimum(seed: int, mirrored: bool = True) -> Machine:
    """The model has the zero's mirror image, as a fit of magnitudes gives, or no zero."""
    rng = np.random.default_rng(seed)

    def motion(u: Array, trial: int) -> Array:
        return through(_response(), u)

    def measure(u: Array, trial: int) -> Array:
        return motion(u, trial) + rng.normal(0, NOISE, (SAMPLES, 1))

    model = _system([LEAD, 1] if mirrored else [1])
    return Machine(TS, _REFERENCE, model, measure, motion, _ideal())


def _system(numerator: list[float]) -> System:
    return sampled(numerator, mode(8, 0.4), [0.005, 1], ts=TS)


@cache
def _response() -> Array:
    return impulse(_system([-LEAD, 1]), SAMPLES)


@cache
def _ideal() -> Array:
    return least_input(_response(), _REFERENCE, NOISE / 5)
