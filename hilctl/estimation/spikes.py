"""Single samples that no machine could make, such as those that a sensor drops.

Outliers of the fourth difference, against its running median, show where to look. A spike is there
if a local polynomial fits the neighbours well, and misses a few samples by far.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from hilctl.estimation.tuning import SPIKE
from hilctl.signals.signal import Array, Signal

_LONGEST = 3  # samples in one spike
_MOST = 1000  # spikes in one channel
_AROUND = 25  # samples to either side from which the typical roughness is taken
_NEIGHBOURS = 7  # samples to either side to which the polynomial is fitted
_ORDER = 4  # of the difference that measures roughness, and of the polynomial
# With fewer samples before it, a spike cannot be told from a start elsewhere, or a jolt from rest.
_EARLIEST = _ORDER


class _Spike(NamedTuple):
    samples: Array
    replacement: Array


def despiked(y: Signal, expected: Callable[[], Sequence[Signal]]) -> tuple[Signal, Array]:
    """The output with each spike replaced by a curve through its neighbours, and their samples.

    `y` is (samples, channels), and is not changed. A spike stays if one of the `expected` signals
    has it too. They are made only when needed.
    """
    if len(y) < 2 * _AROUND:
        return y, np.zeros(0, int)
    expected = cache(expected)
    cleaned = y
    replaced: list[int] = []
    for channel, values in enumerate(y.T):
        for peak, roughness in _candidates(values):
            spike = _spike_near(values, peak, roughness)
            if spike is None:
                continue
            if any(_spike_near(signal[:, channel], peak, roughness) for signal in expected()):
                continue
            if cleaned is y:
                cleaned = y.copy()
            cleaned[spike.samples, channel] = spike.replacement
            replaced.extend(spike.samples)
    return cleaned, np.unique(np.array(replaced, int))


def _candidates(values: Array) -> Iterator[tuple[int, float]]:
    """Each sample at which one channel is far rougher than around it, and the roughness around."""
    roughness = np.abs(np.diff(values, _ORDER))
    # A quantised sensor at rest has no roughness at all, and one count is no spike.
    steps = np.abs(np.diff(values))
    resolution = steps[steps > 0].min(initial=np.inf)
    floor = max(np.median(roughness), resolution)
    is_outlier = roughness > SPIKE * floor
    if not is_outlier.any():
        return  # as in most trials, which saves the running median
    running_median = ndimage.median_filter(roughness, 2 * _AROUND + 1, mode="reflect")
    typical = np.maximum(running_median, floor)
    is_outlier &= roughness > SPIKE * typical
    # One spike shows in several differences, so outliers that are close form one group.
    labels, _ = ndimage.label(ndimage.binary_dilation(is_outlier, iterations=2))
    for (group,) in ndimage.find_objects(labels)[:_MOST]:
        roughest = group.start + int(np.argmax(roughness[group]))
        centre = roughest + _ORDER // 2  # of the samples that make up that difference
        yield centre, typical[roughest]


def _spike_near(values: Array, peak: int, roughness: float) -> _Spike | None:
    """The fewest samples near the peak without which the rest is smooth, if there are such."""
    near = np.arange(max(peak - _NEIGHBOURS, 0), min(peak + _NEIGHBOURS + 1, len(values)))
    if not np.isfinite(values[near]).all():
        return None
    powers = np.vander((near - peak) / _NEIGHBOURS, _ORDER + 1)
    for length in range(1, _LONGEST + 1):
        earliest = max(peak - length - 1, _EARLIEST)
        latest = min(peak + 2, len(values) - length)
        for first in range(earliest, latest + 1):
            in_gap = (near >= first) & (near < first + length)
            curve = powers @ np.linalg.lstsq(powers[~in_gap], values[near[~in_gap]])[0]
            misses = np.abs(curve - values[near])
            if misses[in_gap].min() > SPIKE * max(misses[~in_gap].max(), roughness / 2):
                return _Spike(near[in_gap], curve[in_gap])
    return None
