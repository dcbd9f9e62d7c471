"""Three masses in a row, joined by springs: three forces to three positions, moved to a new rest.

The model is exact, so only the sensor's noise should remain. The ideal input stays within 37 N,
and the limits of 40 N leave little room for one that rings. Every value is assumed.
"""

from dataclasses import replace

import numpy as np
from machines.linear import Array
from scipy import signal

from outside.machine import Machine, move, unmodelled

SAMPLES, TS, START = 300, 0.002, 0.1
MASS = np.diag([1.0, 1.5, 0.8])
STIFFNESS = 1e3 * np.array([[8.0, -2.0, 0.0], [-2.0, 10.0, -3.0], [0.0, -3.0, 7.0]])
DAMPING = 0.004 * STIFFNESS
GOAL = np.array([1.0, -0.5, 0.75])


def coupled(seed: int, distance: float = 0.004, duration: float = 0.15) -> Machine:
    """The first mass moves by `distance`, and the others in proportion."""
    t = np.arange(SAMPLES) * TS
    a, b, c, d = _sampled()

    def simulate(u: Array) -> Array:
        return signal.dlsim((a, b, c, d, TS), u)[1]

    r = distance * np.outer(move(t, START, duration), GOAL)
    # The hold delays the input by half a sample.
    ideal = _inverse(distance * np.outer(move(t + TS / 2, START, duration), GOAL))
    machine = unmodelled(
        seed, simulate, r, ts=TS, probe=[5.0] * 3, noise=1e-6, limits=(-40, 40), ideal_input=ideal
    )
    model = {"kind": "ss", "a": a.tolist(), "b": b.tolist(), "c": c.tolist(), "ts": TS}
    return replace(machine, settings=machine.settings | {"model": model})


def _sampled() -> tuple[Array, Array, Array, Array]:
    zero, one, mobility = np.zeros((3, 3)), np.eye(3), np.linalg.inv(MASS)
    a = np.block([[zero, one], [-mobility @ STIFFNESS, -mobility @ DAMPING]])
    b = np.vstack([zero, mobility])
    c = np.hstack([one, zero])
    return signal.cont2discrete((a, b, c, zero), TS)[:4]


def _inverse(position: Array) -> Array:
    speed = np.gradient(position, TS, axis=0)
    return np.gradient(speed, TS, axis=0) @ MASS + speed @ DAMPING + position @ STIFFNESS
