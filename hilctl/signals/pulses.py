"""Rectangular pulses, and the region of heights and widths that is safe."""

from collections.abc import Sequence

import numpy as np

from hilctl.errors import InputError
from hilctl.signals.signal import Array, Signal


def pulse_shape(start: float, width: float, ts: float, samples: int) -> Signal:
    """The share of each sample that the pulse covers, so that its width need not be whole."""
    k = np.arange(samples)[:, None]
    return np.clip((start + width) / ts - k, 0, 1) * (k >= round(start / ts))


def measure_pulse(u: Signal, low: float, ts: float) -> tuple[float, float] | None:
    """The height and the width, or None if the signal is not one pulse that returns to `low`."""
    above, height = u[:, 0] - low, float(u.max())
    if height <= low or above.min() < 0 or above[-1] > 0:
        return None
    pulse = np.trim_zeros(above) / (height - low)
    # It may end on one lower level: a sample of the model that it covers only in part.
    if np.any(np.diff(pulse) > 1e-12) or np.count_nonzero(np.diff(pulse) < -1e-12) > 1:
        return None
    return height, float(pulse.sum() * ts)


def upsample(u: Signal, low: float, ratio: int) -> Array:
    """Each sample held `ratio` times; but a pulse keeps its height, and gets its edge in time."""
    held = np.repeat(u[:, 0], ratio)
    if (pulse := measure_pulse(u, low, ratio)) is None:
        return held
    shape = pulse_shape(float(np.argmax(held > low)), pulse[1], 1.0, len(held))
    return low + (pulse[0] - low) * shape[:, 0]


def hull(pairs: Sequence[tuple[float, float]]) -> tuple[Array, Array]:
    """A and b of A θ ≤ b, the convex hull. A θ − b is a distance, in shares of the hull's size."""
    from scipy.spatial import ConvexHull, QhullError

    points = np.array(pairs, dtype=float).reshape(-1, 2)
    try:
        if len(points) < 3 or not (size := np.ptp(points, axis=0)).all():
            raise QhullError
        faces = ConvexHull(points / size).equations
    except QhullError:
        raise InputError("limits.pulses needs three pairs that are not on one line.") from None
    return faces[:, :2] / size, -faces[:, 2]
