"""The tutorial's stage: volts to metres, with a resonance, a delay and a cubic amplifier.

Every value is assumed. To hold 4 mm it needs 1.53 V.
"""

import numpy as np
from machines.linear import Array
from scipy import signal

from outside.machine import Machine, move, unmodelled

SAMPLES, TS, START = 501, 0.002, 0.2
GAIN, DAMPING, STIFFNESS, CUBIC, DELAY = 25.0, 40.0, 10000.0, 0.02, 2


def stage(seed: int, distance: float = 0.004, duration: float = 0.15) -> Machine:
    t = np.arange(SAMPLES) * TS
    num, den, _ = signal.cont2discrete(([GAIN], [1.0, DAMPING, STIFFNESS]), TS)
    delayed = np.r_[np.zeros(DELAY), num[0]]

    def simulate(u: Array) -> Array:
        return signal.lfilter(delayed, den, u[:, 0] + CUBIC * u[:, 0] ** 3)

    r = distance * move(t, START, duration)
    # The hold delays the input by another half of a sample.
    ideal = _inverse(distance * move(t + (DELAY + 0.5) * TS, START, duration))
    return unmodelled(
        seed, simulate, r, ts=TS, probe=0.5, noise=1e-6, limits=(-3.0, 3.0), ideal_input=ideal
    )


def _inverse(position: Array) -> Array:
    speed = np.gradient(position, TS)
    drive = (np.gradient(speed, TS) + DAMPING * speed + STIFFNESS * position) / GAIN
    # The one real root of u + CUBIC u³ = drive.
    scale = 2 / np.sqrt(3 * CUBIC)
    return scale * np.sinh(np.arcsinh(3 * drive / scale) / 3)[:, None]
