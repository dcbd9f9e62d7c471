"""A heater of 0 to 100%, with lags of 200 and 25 s and a dead time of 60 s."""

from functools import cache

import numpy as np

from machines.linear import Array, delayed, impulse, least_input, sampled, through
from machines.machine import Machine, moves

SAMPLES, TS, NOISE = 1200, 1.0, 0.05
FULL_POWER = 100.0

_REFERENCE = moves(SAMPLES, TS, (120, 400, 60), (750, 400, -25))


def thermal(seed: int, believed: int = 42) -> Machine:
    """The model's gain and lag are wrong, and its dead time is the `believed` one."""
    rng = np.random.default_rng(seed)

    def motion(u: Array, trial: int) -> Array:
        return through(_response(), np.clip(u, 0, FULL_POWER))

    def measure(u: Array, trial: int) -> Array:
        return motion(u, trial) + rng.normal(0, NOISE, (SAMPLES, 1))

    model = delayed(sampled([1.0], [160, 1], ts=TS), believed)
    limits = {"u_min": 0.0, "u_max": FULL_POWER}
    return Machine(TS, _REFERENCE, model, measure, motion, _ideal(), limits)


@cache
def _response() -> Array:
    return impulse(delayed(sampled([1.3], [200, 1], [25, 1], ts=TS), 60), SAMPLES)


@cache
def _ideal() -> Array:
    return least_input(_response(), _REFERENCE, NOISE / 5)
