"""A piezo stage in open loop: Prandtl-Ishlinskii hysteresis, creep, and a sharp mode at 800 Hz."""

from functools import cache
from math import pi

import numpy as np

from machines.linear import Array, impulse, least_input, mode, parallel, sampled, series, through
from machines.machine import Machine, moves, shifted

SAMPLES, TS, NOISE = 1000, 1e-4, 2e-9
# The width of each play operator, in volts, and its weight.
PLAYS = ((0.5, 0.1), (1.5, 0.08), (3.0, 0.07), (5.0, 0.06), (8.0, 0.05))
RELAXED = (0.0,) * len(PLAYS)


def piezo(
    seed: int, memory: bool = False, jitter: float = 0.0, span: float = 0.016, believed: float = 750
) -> Machine:
    """With `memory`, the ceramic begins each trial as the last one left it. `jitter` is in
    samples, `span` is a move's duration, and `believed` is the model's resonance."""
    rng, state = np.random.default_rng(seed), RELAXED

    def motion(u: Array, trial: int) -> Array:
        return through(_response(), _hysteresis(u, state)[0])

    def measure(u: Array, trial: int) -> Array:
        nonlocal state
        drive, left = _hysteresis(u, state)
        state = left if memory else state
        y = shifted(through(_response(), drive), rng.uniform(-jitter, jitter))
        return y + rng.normal(0, NOISE, y.shape)

    model, noise = sampled([1e-6], mode(believed, 0.03), ts=TS), NOISE if memory else None
    return Machine(TS, _reference(span), model, measure, motion, _ideal(span), sensor_noise=noise)


def _reference(span: float) -> Array:
    return moves(SAMPLES, TS, *[(0.008 + 0.02 * i, span, 2e-5 * (-1) ** i) for i in range(4)])


@cache
def _response() -> Array:
    creep = parallel(*[sampled([0.02], [lag, 1], ts=TS) for lag in (0.005, 0.05, 0.5)])
    stage = sampled([1e-6], mode(800, 0.015), [1 / (2 * pi * 2000), 1], ts=TS)
    return impulse(series(creep._replace(d=np.ones((1, 1))), stage), SAMPLES)


def _hysteresis(u: Array, state: tuple[float, ...]) -> tuple[Array, tuple[float, ...]]:
    """What drives the stage, and the state that is left once the voltage is off."""
    drive, left = 0.75 * u, []
    for start, (width, weight) in zip(state, PLAYS, strict=True):
        play = [start]
        for volts in u[:, 0].tolist():
            play.append(max(volts - width, min(volts + width, play[-1])))
        drive = drive + weight * (np.array(play[1:])[:, None] - start)
        left.append(min(max(play[-1], -width), width))
    return drive, tuple(left)


@cache
def _ideal(span: float) -> Array:
    u = wanted = least_input(_response(), _reference(span), NOISE / 5)
    for _ in range(25):
        u = u + wanted - _hysteresis(u, RELAXED)[0]
    return u
