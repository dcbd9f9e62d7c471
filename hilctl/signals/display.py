"""Making a signal fit for a plot: its samples thinned, and its spectrum."""

from itertools import pairwise

import numpy as np

from hilctl.signals.signal import Array, Signal


def thinned(signal: Signal, points: int) -> Array:
    """For each channel, the rows to draw: at most `points`, which must be at least 4.

    They are the two ends, and the least and the most of each stretch, so that no peak is lost.
    """
    if len(signal) <= points:
        return np.repeat(np.arange(len(signal))[:, None], signal.shape[1], axis=1)
    return extremes(signal, np.linspace(0, len(signal), points // 2).round().astype(int))


def extremes(signal: Signal, edges: Array) -> Array:
    """Likewise, for the stretches between these rising rows."""
    rows = [np.full(signal.shape[1], edges[0])]
    for first, end in pairwise(edges):
        rows += [first + signal[first:end].argmin(axis=0), first + signal[first:end].argmax(axis=0)]
    return np.sort([*rows, np.full(signal.shape[1], edges[-1] - 1)], axis=0)


def spectral_density(signal: Signal, ts: float, longest: int) -> tuple[Array, Signal]:
    """Welch's estimate for each channel, per √Hz and without 0 Hz, from stretches of at most
    `longest` samples."""
    from scipy.signal import welch

    size = np.abs(signal).max() or 1.0  # the square of a diverged error would overflow
    length = min(max(len(signal) // 2, 2), longest, len(signal))
    f, power = welch(signal / size, 1 / ts, nperseg=length, axis=0)
    return f[1:], size * np.maximum(np.sqrt(power[1:]), 1e-16)
