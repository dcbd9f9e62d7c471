"""What every machine offers. Signals are (samples, channels), and y[k] precedes u[k]."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from machines.linear import Array, System

_FLOOR_TRIALS = 20


@dataclass
class Machine:
    ts: float
    reference: Array
    # A discrete system, or the arguments of a continuous nonlinear model.
    model: System | dict[str, Any]
    # From an input and the trial's number: what is measured, and the true motion that repeats.
    measure: Callable[[Array, int], Array]
    motion: Callable[[Array, int], Array]
    ideal_input: Array
    limits: dict[str, float] = field(default_factory=dict)
    first_input: Array | None = None
    # Where the ideal input is only a rough one, this stands in for its error.
    sensor_noise: float | None = None

    def floor(self, trial: int) -> float:
        """The RMS error that is measured with the ideal input."""
        return self.sensor_noise or rms(
            [self.reference - self.measure(self.ideal_input, trial) for _ in range(_FLOOR_TRIALS)]
        )


def rms(values: ArrayLike) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def moves(samples: int, ts: float, *each: tuple[float, float, float]) -> Array:
    """A sum of minimum-jerk moves, each a start, a duration and a distance."""
    t, total = np.arange(samples)[:, None] * ts, np.zeros((samples, 1))
    for start, duration, distance in each:
        s = np.clip((t - start) / duration, 0, 1)
        total += distance * s**3 * (10 - 15 * s + 6 * s * s)
    return total


def shifted(y: Array, samples: float) -> Array:
    """As recorded with a trigger that is off by so many samples."""
    t = np.arange(len(y))
    return np.interp(t - samples, t, y[:, 0])[:, None]
