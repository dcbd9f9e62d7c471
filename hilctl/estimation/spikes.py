"""Single samples that no machine could make, such as those that a sensor drops."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy import ndimage

from hilctl.estimation.tuning import SPIKE
from hilctl.signals.signal import Array, Signal

_LONGEST = 3  # samples
_MOST = 1000  # in one channel
_AROUND = 25  # samples from which the roughness is taken


def despiked(y: Signal, expected: Callable[[], Sequence[Signal]]) -> tuple[Signal, Array]:
    """The output with each spike replaced by a curve through its neighbours, and their samples.

    A spike stays if one of the `expected` signals has it too. They are made only when needed.
    """
    cleaned, found = y, list[int]()
    if len(y) < 2 * _AROUND:
        return y, np.zeros(0, int)
    expected = cache(expected)
    for channel, values in enumerate(y.T):
        rough = np.abs(np.diff(values, 4))
        # A quantised sensor at rest has no roughness at all, and one count is no spike.
        steps = np.abs(np.diff(values))
        floor = max(np.median(rough), steps[steps > 0].min(initial=np.inf))
        candidates = rough > SPIKE * floor
        if not candidates.any():
            continue
        typical = np.maximum(ndimage.median_filter(rough, 2 * _AROUND + 1, mode="reflect"), floor)
        candidates &= rough > SPIKE * typical
        groups = ndimage.find_objects(
            ndimage.label(ndimage.binary_dilation(candidates, iterations=2))[0]
        )
        for (group,) in groups[:_MOST]:
            peak = group.start + int(np.argmax(rough[group])) + 2
            spike = _spike(values, peak, typical[peak - 2])
            if spike and not any(
                _spike(s[:, channel], peak, typical[peak - 2]) for s in expected()
            ):
                cleaned = y.copy() if cleaned is y else cleaned
                cleaned[spike[0], channel] = spike[1]
                found.extend(spike[0])
    return cleaned, np.unique(np.array(found, int))


def _spike(values: Array, peak: int, roughness: float) -> tuple[Array, Array] | None:
    """The fewest samples near the peak without which the rest is smooth, and their replacement."""
    # At the very start, a spike cannot be told from a machine that begins elsewhere.
    near = np.arange(max(peak - 7, 0), min(peak + 8, len(values)))
    if not np.isfinite(values[near]).all():
        return None
    for length in range(1, _LONGEST + 1):
        for first in range(max(peak - length - 1, 2), min(peak + 3, len(values) - length + 1)):
            gap = np.arange(first, first + length)
            rest = near[(near < first) | (near > gap[-1])]
            curve = np.polynomial.Polynomial.fit(rest, values[rest], 4)
            left = max(np.abs(curve(rest) - values[rest]).max(), roughness / 2)
            if np.abs(curve(gap) - values[gap]).min() > SPIKE * left:
                return gap, curve(gap)
    return None
