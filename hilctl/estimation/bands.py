"""Signals as cosines, in bands of neighbouring frequencies. Cosines need no periodic signal."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hilctl.estimation.tuning import BAND, SIGNIFICANT
from hilctl.signals.signal import Array, Signal
from hilctl.task.horizon import FINITE

# Bands widen with the frequency, until this many would fill the spectrum.
_RESOLUTION = 32
_MEDIAN_OF_UNIT_NOISE = 0.6745


@dataclass(frozen=True)
class Bands:
    edges: Array

    @staticmethod
    @lru_cache(maxsize=8)
    def of(samples: int) -> "Bands":
        edges = [0]
        while samples - edges[-1] >= 1.5 * (
            width := max(BAND, min(edges[-1] // 4, samples // _RESOLUTION))
        ):
            edges.append(edges[-1] + width)
        return Bands(np.array([*edges, samples]))

    @property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @property
    def slices(self) -> list[slice]:
        return list(map(slice, self.edges[:-1], self.edges[1:]))

    @property
    def centres(self) -> Array:
        """As shares of the Nyquist frequency."""
        return (self.edges[:-1] + self.edges[1:] - 1) / 2 / self.edges[-1]

    def mean(self, values: Array) -> Array:
        """Over each band, along the last axis."""
        return np.add.reduceat(values, self.edges[:-1], axis=-1) / self.widths

    def spread(self, values: Array) -> Array:
        """Each band's value for each of its cosines."""
        return np.repeat(values, self.widths, axis=-1)

    def stands_out(self, power: Array, noise: Array) -> Array:
        """Whether each band's mean power is more than noise of that variance would give."""
        return power > noise * (1 + SIGNIFICANT * np.sqrt(2 / self.widths))

    def products(self, first: Array, second: Array) -> Array:
        """For each band, the inner products of the rows of two matrices."""
        return np.array([first[:, band] @ second[:, band].T for band in self.slices])


def power(signal: Signal) -> float:
    return float(np.mean(np.square(signal)))


def white_variance(y: Signal) -> Array:
    """Of each channel's noise, from one trial: what is left at the top of its spectrum."""
    if len(y) < 4 * BAND:
        return np.zeros(y.shape[1])
    # A kink spoils the spectrum but few differences, and a fast sine the other way round.
    rough = np.abs(np.diff(y, 6, axis=0)).T / math.sqrt(math.comb(12, 6))
    top = np.abs(FINITE.cosines(y)[:, len(y) // 2 :])
    return (
        np.minimum(np.median(rough, axis=1), np.median(top, axis=1)) / _MEDIAN_OF_UNIT_NOISE
    ) ** 2
