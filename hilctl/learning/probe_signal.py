"""The input with which a probe tests the machine."""

import numpy as np
from scipy import fft, ndimage

from hilctl.signals.signal import Array, Signal
from hilctl.task.task import Task

_CREST = 2.0  # standard deviations at which the noise is cut off, so that it uses its range well
_FADE = 0.02  # of a trial, at each end


def probe_change(task: Task, base: Signal, size: Array, rng: np.random.Generator) -> Signal:
    """What a probe adds to the input `base`, at the plant's rate: up to `size` (inputs,) to either
    side, as far as the limits on the input allow."""
    limits, samples = task.plant_limits, task.samples
    least, greatest = limits.inputs
    low = task.rates.sampled(np.maximum(-size, least - base))
    high = task.rates.sampled(np.minimum(size, greatest - base))
    rough = (low + high + (high - low) * _pink(rng, *low.shape)) / 2
    # Under a limit on the rate, a slower probe shows more than a smaller one.
    smooth, width = rough, 0.5
    while True:
        change = task.rates.upsampled(smooth * _fade(task, width))
        if width > samples or not limits.input_breach(np.clip(base + change, least, greatest)):
            return change
        spectrum = ndimage.fourier_gaussian(fft.rfft(rough, axis=0), (width, 0), samples, axis=0)
        smooth = np.clip(fft.irfft(spectrum, samples, axis=0), low, high)
        width *= 1.5


def _fade(task: Task, width: float) -> Array | float:
    """(samples, 1): from 0 at each end up to 1, and no faster than a signal that is so smooth."""
    if task.horizon.periodic:
        return 1.0
    k = np.arange(task.samples)
    ends = np.minimum(k, k[::-1]) / max(_FADE * task.samples, 2 * width)
    return np.sin(np.pi / 2 * np.minimum(ends, 1))[:, None] ** 2


def _pink(rng: np.random.Generator, samples: int, inputs: int) -> Signal:
    """From −1 to 1, with the same power in each octave, since the machine may have any speed."""
    harmonics = np.maximum(np.arange(samples // 2 + 1), 1)[:, None]
    phases = np.exp(2j * np.pi * rng.random((len(harmonics), inputs)))
    noise = fft.irfft(phases / np.sqrt(harmonics), samples, axis=0)
    return np.clip(noise / (_CREST * np.sqrt(np.mean(noise**2, axis=0))), -1, 1)
