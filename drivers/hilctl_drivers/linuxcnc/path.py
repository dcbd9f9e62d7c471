"""The way to a trial's start and from its end, in SI units. Each has a column for each axis."""

import math
from collections.abc import Sequence

import numpy as np

from hilctl import Signal
from hilctl.plugin import Array
from hilctl_drivers.linuxcnc.axis import Axis

# The peaks of a minimum-jerk move of length 1 in time 1.
_PEAK_SPEED, _PEAK_ACCELERATION = 1.875, 5.7736


def homing_seconds(axes: Sequence[Axis], distances: Array) -> float:
    """All axes arrive together, so the slowest sets the time."""
    return max(
        max(
            _PEAK_SPEED * distance / axis.home_speed,
            math.sqrt(_PEAK_ACCELERATION * distance / axis.home_acceleration),
        )
        for axis, distance in zip(axes, np.abs(distances).tolist(), strict=True)
    )


def homing(
    axes: Sequence[Axis], start: Array, goal: Array, ts: float, least: float = 0.0
) -> Signal:
    """It takes at least `least` seconds."""
    steps = math.ceil(max(homing_seconds(axes, goal - start), least) / ts)
    s = np.linspace(0, 1, steps + 2)[:, None]
    return start + (goal - start) * s**3 * (10 - 15 * s + 6 * s**2)


def approaching(
    axes: Sequence[Axis], start: Array, goal: Array, ts: float, seconds: float
) -> Signal:
    """By way of the point from which each axis's approach begins. The approach takes `seconds`."""
    near = goal - [axis.approach for axis in axes]
    return np.vstack([homing(axes, start, near, ts), homing(axes, near, goal, ts, seconds)])


def held(way: Signal, samples: int) -> Signal:
    return np.pad(way, ((0, samples), (0, 0)), "edge")


def braking(axes: Sequence[Axis], reference: Signal, ts: float) -> Signal:
    """A reference may end in motion, and an axis whose drive went off then would coast."""
    speed = (reference[-1] - reference[-2:][0]) / ts
    seconds = np.abs(speed) / [axis.home_acceleration for axis in axes]
    steps = math.ceil(seconds.max() / ts)
    shares = np.linspace(1, 0, steps + 2)[1:, None]
    return reference[-1] + ts * np.cumsum(shares * speed, axis=0)
