"""The size of one count of a sensor, from the values that it gives."""

import numpy as np

from hilctl.signals.signal import Array

# Values that are closer than this share of the largest are one level.
_SAME = 1e-12
# By how many counts a gap may miss a whole number, since a file has only so many digits.
_TOLERANCE = 0.1
# Wider gaps, in counts, would multiply that miss, so they are not tested.
_WIDEST = 8
# A sensor at rest flickers among at most so many levels. A moving one has as many single gaps.
_FEW = 4
# The fewest counts in a move. Anything coarser is a signal that switches, and no rounding.
_COUNTS = 16
# Rounding changes a moving signal's slope at least so often. An exact ramp has but a few corners.
_CORNERS = 16


def quantum(values: Array, travel: float, known: float = 0.0) -> float:
    """One channel's count, or 0 if it shows none. `values` is (samples,).

    `travel` is how far the channel is to move. A count that is `known` from earlier trials stands
    until two values are closer than that.
    """
    gaps = np.diff(np.unique(values))
    gaps = gaps[gaps > _SAME * np.abs(values).max()]
    if not len(gaps) or 0 < (1 - _TOLERANCE) * known < gaps.min():
        return known
    single = gaps[gaps < (1 + 2 * _TOLERANCE) * gaps.min()]
    count = float(single.mean())
    multiples = gaps[gaps < _WIDEST * count] / count
    is_whole = np.abs(multiples - np.rint(multiples)).max() < _TOLERANCE
    is_fine = _COUNTS * count <= max(travel, np.ptp(values))
    flickers = len(single) == len(gaps) < _FEW
    corners = np.count_nonzero(np.abs(np.diff(values, 2)) > count / 2)
    climbs = len(single) >= _FEW and corners >= _CORNERS
    return count if is_whole and is_fine and (flickers or climbs) else 0.0


def rounding_variance(quanta: Array) -> Array:
    """That of an error which is uniform over one count."""
    return quanta**2 / 12
