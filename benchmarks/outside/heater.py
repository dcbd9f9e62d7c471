"""Heater power, 0 to 100%, to a temperature that starts at 21 °C and is read in steps of 0.32 K.

The physics is `TCLabModel` of the package tclab, for the Temperature Control Lab. The
sensor's noise and steps are that model's too. The reference and the probe are assumed.
"""

import contextlib
import io

import numpy as np
from machines.linear import Array

from outside.machine import Machine, move, unmodelled

SAMPLES, TS = 300, 4.0


def heater(seed: int) -> Machine:
    import tclab

    t = np.arange(SAMPLES) * TS

    def simulate(u: Array) -> list[float]:
        with contextlib.redirect_stdout(io.StringIO()):
            lab = tclab.TCLabModel(synced=False)
        lab.tlast = 0.0
        y = []
        for now, power in zip(t, u[:, 0], strict=True):
            y.append(lab._T1)  # `T1` would add noise that no seed controls
            lab.Q1(power)
            lab.update(now + TS)
        return y

    r = 21 + 29 * move(t, 40, 400) - 10 * move(t, 700, 350)
    return unmodelled(
        seed, simulate, r, ts=TS, probe=30.0, noise=0.043, resolution=0.3223, limits=(0.0, 100.0)
    )
