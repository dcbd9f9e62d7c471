"""An exothermic stirred tank: the coolant's temperature to the reactor's, from 317.7 K.

It ignites above about 336 K. The tank is the usual example of textbooks on process control, and
its equations count time in minutes. The reference, the limits and the sensor's noise are assumed.
"""

from dataclasses import replace
from itertools import accumulate

import numpy as np
from machines.linear import Array
from scipy.integrate import odeint

from outside.machine import Machine, move, unmodelled

SAMPLES, TS, COOLANT = 200, 6.0, 295.0


def reactor(seed: int, rise: float = 12.0) -> Machine:
    t = np.arange(SAMPLES) * TS
    rest = _advance(np.array([0.9, 318.0]), COOLANT, minutes=60.0)

    def simulate(u: Array) -> list[float]:
        return [x[1] for x in accumulate(u[:-1, 0], _advance, initial=rest)]

    r = rest[1] + rise * (move(t, 60, 240) - move(t, 780, 240))
    return unmodelled(
        seed, simulate, r, ts=TS, probe=2.0, noise=0.05, limits=(280.0, 320.0), u0=COOLANT
    )


def reactor_capped(seed: int, rise: float = 12.0) -> Machine:
    """Its user has also set a limit on the output, just short of ignition."""
    machine = reactor(seed, rise)
    limits = machine.limits | {"y_max": 335.0}
    return replace(machine, settings=machine.settings | {"limits": limits})


def _rates(x: Array, t: float, coolant: float) -> tuple[float, float]:
    concentration, temperature = x
    reaction = 7.2e10 * np.exp(-8750 / temperature) * concentration
    warming = 350 - temperature + 5e4 / 239 * reaction + 5e4 / 23900 * (coolant - temperature)
    return 1 - concentration - reaction, warming


def _advance(x: Array, coolant: float, minutes: float = TS / 60) -> Array:
    return odeint(_rates, x, [0, minutes], (coolant,), mxstep=5000)[-1]
