"""How much of the changes between trials any linear machine would explain. It needs no model."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from hilctl.signals.metrics import rms, sizes
from hilctl.signals.signal import Array, Signal

# A convolution stays one if both signals fade alike, and then their cut-off ends matter little.
_FADE = 4.0
_MOST_LINES = 4096  # from the lowest, which bounds the work on a long trial


def unexplained(inputs: Sequence[Signal], outputs: Sequence[Signal], *, periodic: bool) -> float:
    """The share of the output changes' power that is left by the best frequency response from the
    input changes. It is about 1 if the two are unrelated, or too few to tell."""
    spare = len(inputs) - inputs[0].shape[1]
    u, y = _spectra(inputs, periodic), _spectra(outputs, periodic)
    total = np.sum(np.abs(y) ** 2)
    if spare < 1 or not total:
        return 1.0
    left = y - u @ (np.linalg.pinv(u) @ y)
    # Each input's response can fit one of the changes, whatever that holds.
    return float(np.sum(np.abs(left) ** 2) / total * len(inputs) / spare)


def correlation(first: Array, second: Array) -> float:
    """The cosine of the angle between two signals, or 0 if one is zero."""
    a, b = first.reshape(-1, 1), second.reshape(-1, 1)
    size_a, size_b = rms(a)[0], rms(b)[0]
    return float(np.mean((a / size_a) * (b / size_b))) if size_a and size_b else 0.0


def _spectra(changes: Sequence[Signal], periodic: bool) -> Array:
    """(lines, changes, channels), with each channel scaled to its peak."""
    scale = np.max([np.abs(each).max(axis=0) for each in changes], axis=0)
    fade = np.exp(-np.linspace(0, 0 if periodic else _FADE, len(changes[0])))
    weights = fade[:, None] / sizes(scale[None])
    lines = [fft.rfft(each * weights, axis=0)[:_MOST_LINES].copy() for each in changes]
    return np.stack(lines, axis=1)
