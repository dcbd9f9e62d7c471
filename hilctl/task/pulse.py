"""The `[input]` of one pulse, whose height and width are learned."""

from dataclasses import dataclass

import numpy as np

from hilctl.errors import InputError
from hilctl.settings import NonNegative, Positive
from hilctl.signals.pulses import measure_pulse, pulse_shape
from hilctl.signals.signal import Array, Signal
from hilctl.task.horizon import Horizon
from hilctl.task.limit_set import LimitSet
from hilctl.task.space import Space
from hilctl.task.terms import Term

_HEIGHT_SECANT = 0.02  # of the first pulse's


@dataclass(frozen=True)
class Pulse:
    """One pulse from `low`. Its height and width are learned, from these first values."""

    low: float
    height: float
    width: Positive
    start: NonNegative = 0.0

    def space(self, reference: Signal, ts: float, horizon: Horizon, base: Signal) -> Space:
        if base.shape[1] != 1 or base.any():
            raise InputError("a pulse needs one input, and takes the place of [first_input].")
        if self.height <= self.low or not ts <= self.width <= ts * (len(base) - 1) - self.start:
            raise InputError(
                "the pulse must rise above low, last a sample or more, and end within the trial."
            )
        return PulseSpace(self, ts, len(base))


class PulseSpace:
    """θ is [height, width]."""

    is_linear = False

    def __init__(self, pulse: Pulse, ts: float, samples: int) -> None:
        self._low = pulse.low
        self._start = ts * round(pulse.start / ts)
        self._ts = ts
        self._samples = samples
        self.names = ["height", "width"]
        self.terms: list[Term | None] = [None, None]
        self.first = np.array([pulse.height, pulse.width])
        self.scale = np.array([pulse.height - pulse.low, 2 * pulse.width])
        # As a pulse's edge crosses a sample, a nonlinear model's derivative swings about its trend.
        # A difference over one whole sample gives the trend.
        self.secants: Array | None = np.array([_HEIGHT_SECANT * self.scale[0], ts])
        self.before = np.array([pulse.low])

    def signal(self, theta: Array) -> Signal:
        height, width = theta
        shape = pulse_shape(self._start, width, self._ts, self._samples)
        return np.where(shape == 1, height, self._low + (height - self._low) * shape)

    def fit(self, u: Signal) -> Array:
        return np.array(measure_pulse(u, self._low, self._ts) or self.first)

    def jacobian(self, theta: Array) -> Array:
        height, width = theta
        shape = pulse_shape(self._start, width, self._ts, self._samples)
        edge = np.arange(self._samples)[:, None] == int((self._start + width) / self._ts)
        return np.array([shape, edge * (height - self._low) / self._ts])

    def region(self, limits: LimitSet) -> tuple[Array, Array]:
        """It also stays a pulse: above `low`, at least a sample wide, and within the trial."""
        a, b = limits.table.pulse_region()
        longest = self._ts * (self._samples - 1) - self._start
        sides = [
            ([-1, 0], -self._low - 1e-3 * self.scale[0]),
            ([0, -1], -self._ts),
            ([0, 1], longest),
        ]
        if np.isfinite(limits.step[0]):
            sides.append(([1, 0], self._low + limits.step[0]))
        if limits.around is not None:
            # A sample that the edge crosses changes by the whole height.
            height, width = self.fit(limits.around[0])
            most = limits.most_change[0] / 2
            later = most / (height - self._low) * self._ts
            sides += [([1, 0], height + most), ([-1, 0], most - height)]
            if most < height - self._low:
                sides += [([0, 1], width + later), ([0, -1], later - width)]
        normals = np.array([normal for normal, _ in sides])
        sizes = np.abs(normals) @ self.scale
        bounds = np.array([bound for _, bound in sides])
        return np.vstack([a, normals / sizes[:, None]]), np.append(b, bounds / sizes)
