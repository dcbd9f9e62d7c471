"""A signal to apply for identification."""

import numpy as np

from hilctl.analysis.identification.records import MAX_CHANNELS
from hilctl.errors import InputError
from hilctl.models.model import check_period
from hilctl.signals.references import smooth_step
from hilctl.signals.signal import Array, Signal, check_length


def excitation(
    ts: float,
    duration: float,
    amplitude: float,
    band: tuple[float, float] | None = None,
    *,
    channels: int = 1,
    periods: int | None = None,
) -> Signal:
    """A multisine that peaks at `amplitude`, with other phases in each channel.

    `band` is in hertz, by default up to a fifth of the sample rate. It fades in from 0 and out
    again. With `periods` it is instead repeated exactly, and `duration` is that of one period.
    """
    if not (0 < amplitude < np.inf and 100 * check_period(ts) <= duration):
        raise InputError("it needs a positive amplitude, and a duration of at least 100 samples.")
    repeats = 1 if periods is None else periods
    if channels not in range(1, MAX_CHANNELS + 1) or not (repeats >= 1 and repeats % 1 == 0):
        raise InputError(f"it has 1 to {MAX_CHANNELS} channels, and 1 or more whole periods.")
    check_length(repeats * duration / ts, "the excitation")
    samples = round(duration / ts) + (periods is None)
    lowest = 2 / duration if periods is None else 0.0
    frequencies, (low, high) = np.fft.rfftfreq(samples, ts), band or (lowest, 0.2 / ts)
    inside = (frequencies >= max(low, 1e-300)) & (frequencies <= high)
    if high > 0.5 / ts or inside.sum() < 10:
        raise InputError(
            f"the band must end by {0.5 / ts:g} Hz and be at least {10 / duration:g} Hz wide."
        )
    # Equal power in each octave would starve the top, and in each hertz the bottom.
    sizes = inside / np.maximum(frequencies, frequencies[1]) ** 0.25
    rng = np.random.default_rng(0)
    u = np.column_stack([_multisine(sizes, samples, rng) for _ in range(int(channels))])
    if periods is None:
        fade = smooth_step(np.arange(samples), 0, samples / 50)
        u *= (fade * fade[::-1])[:, None]
    else:  # each channel starts and ends where it is nearest to 0, to spare the machine a step
        steps = np.abs(u) + np.abs(np.roll(u, 1, axis=0))
        u = np.column_stack([np.roll(c, -k) for c, k in zip(u.T, steps.argmin(0), strict=True)])
    return np.tile(u / np.abs(u).max(axis=0) * amplitude, (int(repeats), 1))


def _multisine(sizes: Array, samples: int, rng: np.random.Generator) -> Array:
    u = np.fft.irfft(sizes * np.exp(2j * np.pi * rng.random(len(sizes))), samples)
    for _ in range(30):  # cutting the peaks and restoring the spectrum fits more power under them
        phases = np.angle(np.fft.rfft(np.clip(u, -1.5 * u.std(), 1.5 * u.std())))
        u = np.fft.irfft(sizes * np.exp(1j * phases), samples)
    return u
