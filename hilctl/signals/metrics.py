"""How far an output is from its reference."""

import numpy as np

from hilctl.signals.signal import Array, Signal


def amplitude(reference: Signal) -> float:
    """max|r|, or 1 when the task is to hold zero."""
    return float(np.abs(reference).max()) or 1.0


def nrmse(reference: Signal, y: Signal) -> float:
    """RMS(r − y) / max|r|."""
    peak = peak_error(reference, y)
    if peak == 0:
        return 0.0
    # Scaled first: the square of a diverging error would overflow.
    return float(np.sqrt(np.mean(((reference - y) / peak) ** 2))) * peak / amplitude(reference)


def peak_error(reference: Signal, y: Signal) -> float:
    return float(np.abs(reference - y).max())


def sizes(reference: Signal) -> Array:
    """Each channel's max|r|, or the largest channel's if it is to hold zero."""
    peaks = np.abs(reference).max(axis=0)
    return np.where(peaks > 0, peaks, amplitude(reference))


def rms(signal: Signal) -> Array:
    """Of each channel. It is scaled first, since the square of a diverging error would overflow."""
    peaks = sizes(signal)
    return peaks * np.sqrt(np.mean((signal / peaks) ** 2, axis=0))
