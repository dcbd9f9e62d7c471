"""Signals as cosines, in bands of neighbouring frequencies. Cosines need no periodic signal."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from hilctl.estimation.tuning import BAND, SIGNIFICANT
from hilctl.signals.signal import Array, Signal
from hilctl.task.horizon import FINITE

# Bands widen with the frequency, until this many would fill the spectrum.
_RESOLUTION = 32
# The median of |x| for a standard normal x.
MEDIAN_OF_UNIT_NOISE = 0.6745
# The fewest samples from which one trial shows its white noise.
SHORTEST_FOR_NOISE = 4 * BAND
# The order of the differences that leave the noise and next to nothing of a smooth signal.
_DIFFERENCE_ORDER = 6


@dataclass(frozen=True)
class Bands:
    """Band b has the cosines from `edges[b]` up to, but not including, `edges[b + 1]`."""

    edges: Array

    @staticmethod
    @lru_cache(maxsize=8)
    def of(samples: int) -> "Bands":
        """The bands of a signal of that length. Each is about a third of an octave wide, between
        a least and a greatest width."""
        edges = [0]
        while True:
            start = edges[-1]
            width = max(BAND, min(start // 4, samples // _RESOLUTION))
            if samples - start < 1.5 * width:
                # The last band takes the rest, which would be too narrow for one of its own.
                return Bands(np.array([*edges, samples]))
            edges.append(start + width)

    @property
    def widths(self) -> Array:
        """The number of cosines in each band."""
        return np.diff(self.edges)

    @property
    def slices(self) -> list[slice]:
        return [slice(start, end) for start, end in pairwise(self.edges)]

    @property
    def centres(self) -> Array:
        """Each band's middle frequency, as a share of the Nyquist frequency."""
        return (self.edges[:-1] + self.edges[1:] - 1) / 2 / self.edges[-1]

    def mean(self, values: Array) -> Array:
        """The mean over each band, from (…, cosines) to (…, bands)."""
        return np.add.reduceat(values, self.edges[:-1], axis=-1) / self.widths

    def spread(self, values: Array) -> Array:
        """Each band's value for each of its cosines, from (…, bands) to (…, cosines)."""
        return np.repeat(values, self.widths, axis=-1)

    def stands_out(self, power: Array, noise: Array) -> Array:
        """Whether each band's mean power is more than noise of that variance would give.

        This is a χ² test, in its normal approximation. `power` is (…, bands).
        """
        relative_deviation = np.sqrt(2 / self.widths)
        return power > noise * (1 + SIGNIFICANT * relative_deviation)

    def products(self, first: Array, second: Array) -> Array:
        """For each band, the inner products of the rows of two matrices.

        From (m, cosines) and (n, cosines) to (bands, m, n).
        """
        return np.array([first[:, band] @ second[:, band].T for band in self.slices])


def power(signal: Signal) -> float:
    """The mean square, over samples and channels."""
    return float(np.vdot(signal, signal) / np.size(signal))


def white_variance(y: Signal) -> Array:
    """The variance of each channel's white noise, from one trial. `y` is (samples, channels).

    It takes the median absolute deviation of the high-order differences, and that of the upper
    half of the spectrum. A kink spoils the spectrum but few differences, and a fast sine the other
    way round, so the smaller of the two counts.
    """
    if len(y) < SHORTEST_FOR_NOISE:
        return np.zeros(y.shape[1])
    noise_gain = math.sqrt(math.comb(2 * _DIFFERENCE_ORDER, _DIFFERENCE_ORDER))
    differences = np.abs(np.diff(y, _DIFFERENCE_ORDER, axis=0)).T / noise_gain
    upper_half = np.abs(FINITE.cosines(y)[:, len(y) // 2 :])
    deviation = np.minimum(np.median(differences, axis=1), np.median(upper_half, axis=1))
    return (deviation / MEDIAN_OF_UNIT_NOISE) ** 2
