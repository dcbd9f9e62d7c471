"""A linear servo under a 15 Hz PID, with a mode at 140 Hz, and one thing wrong with it."""

from functools import cache
from math import pi

import numpy as np
from scipy import signal

from machines import linear
from machines.linear import Array, closed, impulse, sampled, through
from machines.machine import Machine, moves, shifted

SAMPLES, TS, NOISE = 1000, 1e-3, 1e-6
MASS, BELIEVED_MASS = 2.3, 2
IDEAL_AT = 20  # the trial for which the ideal input is made, where the machine changes

_TIME = np.arange(SAMPLES)[:, None] * TS
_CONTROLLER = linear.pid(BELIEVED_MASS, 15, TS)
_SMOOTH = moves(SAMPLES, TS, (0.1, 0.25, 0.05), (0.55, 0.25, -0.05))
_REFERENCES = {
    "smooth": _SMOOTH,
    "away": _SMOOTH + 1e-3,
    "step": 1e-3 * (_TIME >= 0.2),
    "trapezoid": np.interp(_TIME, [0.1, 0.35, 0.55, 0.8], [0, 0.05, 0.05, 0]),
}


def axis(
    seed: int,
    fault: str = "",
    size: float = 0.0,
    at: int = 8,
    model_gain: float = 1.0,
    shape: str = "smooth",
    limit: float | None = None,
) -> Machine:
    """The fault is "payload", a share of the mass from trial `at` on, or "drift", a share of the
    gain in each trial, or one of those in `disturbed`."""
    rng, r = np.random.default_rng(seed), _REFERENCES[shape]

    def mass_and_gain(trial: int) -> tuple[float, float]:
        loaded = fault == "payload" and trial >= at
        return MASS * (1 + size * loaded), 1 + size * trial * (fault == "drift")

    def motion(u: Array, trial: int) -> Array:
        by_force, by_reference = _responses(*mass_and_gain(trial))
        return through(by_force, u) + through(by_reference, r)

    def disturbed(y: Array, trial: int) -> Array:
        by_force, by_reference = _responses(*mass_and_gain(trial))
        match fault:
            case "jitter":  # in samples
                return shifted(y, rng.integers(-size, size + 1))
            case "late":
                return shifted(y, size)
            case "start":  # in metres
                return y + rng.normal(0, size) * (1 - through(by_reference, np.ones_like(y)))
            case "offset":
                return y + size
            case "glitch" if trial == at:
                return y + size * (np.arange(SAMPLES)[:, None] == 450)
            case "hum":
                return y + size * np.sin(100 * pi * _TIME + rng.uniform(0, 2 * pi))
            case "bump" if trial == at:  # in newtons
                return y + through(by_force, size * (abs(_TIME - 0.45) < 0.01))
            case "coloured":
                force = signal.lfilter([size * 0.14], [1, -0.99], rng.normal(size=y.shape), axis=0)
                return y + through(by_force, force)
        return y

    def measure(u: Array, trial: int) -> Array:
        return disturbed(motion(u, trial), trial) + rng.normal(0, NOISE, r.shape)

    model = closed(sampled([1 / BELIEVED_MASS], [1, 0, 0], ts=TS), _CONTROLLER)
    return Machine(
        TS,
        r,
        model._replace(c=model_gain * model.c),
        measure,
        motion,
        _ideal(shape, limit, *mass_and_gain(IDEAL_AT)),
        limits={"u_min": -limit, "u_max": limit} if limit else {},
        sensor_noise=NOISE if fault in ("late", "offset", "drift") else None,
    )


@cache
def _responses(mass: float, gain: float) -> tuple[Array, Array]:
    """To an impulse of force, and to one of the reference."""
    plant = linear.delayed(sampled([gain / mass], [1, 2, 0], linear.mode(140, 0.04), ts=TS), 1)
    by_force = impulse(closed(plant, _CONTROLLER), SAMPLES)
    return by_force, through(by_force, impulse(_CONTROLLER, SAMPLES))


@cache
def _ideal(shape: str, limit: float | None, mass: float, gain: float) -> Array:
    r, (by_force, by_reference) = _REFERENCES[shape], _responses(mass, gain)
    error = r - through(by_reference, r)
    if limit:
        return linear.bounded_input(by_force, error, limit)
    return linear.least_input(by_force, error, NOISE / 5)
