"""The sensor's own noise, from measured signals."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from hilctl.signals.metrics import rms
from hilctl.signals.signal import Array, Signal

_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_SHORTEST = 8  # samples, under which a signal has no top of its spectrum
_STRETCH = 32  # samples
_FEWEST_LEVELS = 6
_OFF_GRID = 0.05  # of a count, which the digits in a file may cause


def sensor_noise(reference: Signal, outputs: Sequence[Signal]) -> Array:
    """(outputs,): the RMS of its white noise and its rounding, from one trial's output or two.

    A rough reference makes one error rough, and a rough change of the input makes the difference
    of two rough. Each can only add to the noise, so the lesser counts.
    """
    noise = white_part(reference - outputs[-1])
    if len(outputs) > 1:
        noise = np.minimum(noise, white_part(outputs[-1] - outputs[-2]) / np.sqrt(2))
    else:
        noise = np.minimum(noise, white_part(outputs[-1]))
    return np.maximum(noise, rounding(outputs))


def white_part(signal: Signal) -> Array:
    """(channels,). Medians keep a tone out of the one estimate, and a spike out of the other."""
    if len(signal) < _SHORTEST:
        return np.zeros(signal.shape[1])
    top = fft.dct(signal, axis=0, norm="ortho")[len(signal) // 2 :]
    by_frequency = np.median(np.abs(top), axis=0) / np.sqrt(_MEDIAN_SQUARE)
    bends = np.diff(signal, 2, axis=0) / np.sqrt(6)
    stretches = np.array_split(bends, np.clip(len(bends) // _STRETCH, 1, 64))
    by_time = np.median([rms(stretch) for stretch in stretches], axis=0)
    return np.minimum(by_frequency, by_time)


def rounding(outputs: Sequence[Signal]) -> Array:
    """(outputs,): the RMS error of a sensor that counts, or 0. With no noise, that repeats."""
    return np.array([_count(values) for values in np.vstack(outputs).T]) / np.sqrt(12)


def _count(values: Array) -> float:
    gaps = np.diff(np.unique(values))
    if len(gaps) < _FEWEST_LEVELS or gaps.min() < 1e-12 * gaps.max():
        return 0.0
    counts = gaps / gaps.min()
    # Over a wide gap, the error in the size of one count adds up.
    near = counts[counts < 4.5]
    is_grid = len(near) >= _FEWEST_LEVELS and np.abs(near - np.rint(near)).max() < _OFF_GRID
    return float(gaps.min()) if is_grid else 0.0
