"""A signal to apply for identification."""

import numpy as np

from hilctl.errors import InputError
from hilctl.models.model import check_period
from hilctl.signals.references import smooth_step
from hilctl.signals.signal import Signal, check_length


def excitation(
    ts: float, duration: float, amplitude: float, band: tuple[float, float] | None = None
) -> Signal:
    """A multisine that peaks at `amplitude`, and fades in from 0 and out again.

    `band` is in hertz, by default up to a fifth of the sample rate.
    """
    if not (0 < amplitude < np.inf and 100 * check_period(ts) <= duration):
        raise InputError("it needs a positive amplitude, and a duration of at least 100 samples.")
    check_length(duration / ts, "the excitation")
    samples = round(duration / ts) + 1
    frequencies, (low, high) = np.fft.rfftfreq(samples, ts), band or (2 / duration, 0.2 / ts)
    inside = (frequencies >= max(low, 1e-300)) & (frequencies <= high)
    if high > 0.5 / ts or inside.sum() < 10:
        raise InputError(
            f"the band must end by {0.5 / ts:g} Hz and be at least {10 / duration:g} Hz wide."
        )
    # Equal power in each octave would starve the top, and in each hertz the bottom.
    sizes = inside / np.maximum(frequencies, frequencies[1]) ** 0.25
    u = np.fft.irfft(
        sizes * np.exp(2j * np.pi * np.random.default_rng(0).random(len(sizes))), samples
    )
    for _ in range(30):  # cutting the peaks and restoring the spectrum fits more power under them
        phases = np.angle(np.fft.rfft(np.clip(u, -1.5 * u.std(), 1.5 * u.std())))
        u = np.fft.irfft(sizes * np.exp(1j * phases), samples)
    fade = smooth_step(np.arange(samples), 0, samples / 50)
    u *= fade * fade[::-1]
    return (u / np.abs(u).max() * amplitude)[:, None]
