"""How far an output is from its reference."""

import numpy as np

from hilctl.signals.signal import Signal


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
