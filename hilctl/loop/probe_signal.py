"""The input with which a probe tests the machine."""

import numpy as np
from scipy import fft, ndimage

from hilctl.experiment.experiment import Experiment
from hilctl.signals.signal import Array, Signal

_CREST = 2.0  # standard deviations at which the noise is cut off, so that it uses its range well
_FADE = 0.02  # of a trial, at each end


def probe_change(experiment: Experiment, base: Signal, size: Array, number: int) -> Signal:
    """What a probe adds to the input `base`, at the plant's rate: up to `size` to either side, as
    far as the limits on the input allow. Each `number` has noise of its own."""
    limits, periodic, ratio = experiment.limits, experiment.periodic, experiment.ratio
    low = np.maximum(-size, np.subtract(-np.inf if limits.u_min is None else limits.u_min, base))
    high = np.minimum(size, np.subtract(np.inf if limits.u_max is None else limits.u_max, base))
    low, high, samples = low[::ratio], high[::ratio], len(base[::ratio])
    noise = _pink(np.random.default_rng([experiment.seed, number, 1]), *low.shape)
    rough = (low + high + (high - low) * noise) / 2
    if not periodic:
        ends = np.minimum(np.arange(samples), np.arange(samples)[::-1]) / (_FADE * samples)
        rough *= np.sin(np.pi / 2 * np.minimum(ends, 1))[:, None] ** 2
    # Under a limit on the rate, a slower probe shows more than a smaller one.
    smooth, width = rough, 0.5
    while True:
        change = experiment.rates.upsample(smooth, ratio, len(base), periodic)
        u = within(experiment, base + change)
        if width > samples or not limits.input_breach(u, experiment.ts, periodic):
            return change
        spectrum = ndimage.fourier_gaussian(fft.rfft(rough, axis=0), (width, 0), samples, axis=0)
        smooth, width = np.clip(fft.irfft(spectrum, samples, axis=0), low, high), 1.5 * width


def within(experiment: Experiment, u: Signal) -> Signal:
    return np.clip(u, experiment.limits.u_min, experiment.limits.u_max)


def _pink(rng: np.random.Generator, samples: int, inputs: int) -> Signal:
    """From −1 to 1, with the same power in each octave, since the machine may have any speed."""
    harmonics = np.maximum(np.arange(samples // 2 + 1), 1)[:, None]
    phases = np.exp(2j * np.pi * rng.random((len(harmonics), inputs)))
    noise = fft.irfft(phases / np.sqrt(harmonics), samples, axis=0)
    return np.clip(noise / (_CREST * np.sqrt(np.mean(noise**2, axis=0))), -1, 1)
