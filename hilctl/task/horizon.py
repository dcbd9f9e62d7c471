"""What lies beyond the ends of a trial: rest, or the trial itself again.

Every signal here has the shape (samples, channels), unless a method says otherwise.
"""

from collections.abc import Callable
from typing import Literal, Protocol

import numpy as np
from scipy import fft

from hilctl.signals.filters import advanced
from hilctl.signals.signal import Array, Signal

_PERIODS_BESIDE = 2  # that a filter sees on either side of the one that counts


class Horizon(Protocol):
    periodic: bool
    # How scipy.ndimage continues a signal.
    mode: Literal["nearest", "wrap"]

    def advanced(self, signal: Signal, samples: int) -> Signal:
        """z^samples: earlier by that many samples, or later if it is negative."""

    def padded(self, change: Signal, before: int, after: int) -> Signal:
        """A change between two trials, with so many more samples at each end."""

    def continued(self, signal: Signal, samples: int) -> Signal:
        """With so many more samples at each end, which go on as the signal does."""

    def steps(self, signal: Signal) -> Signal:
        """Each sample less the one before it, or 0 if there is none."""

    def slope(self, signal: Signal) -> Signal:
        """The central difference, for each sample. Time is the first axis."""

    def filtered(self, apply: Callable[[Signal], Signal], signal: Signal) -> Signal:
        """The signal through a filter that itself knows nothing of the horizon."""

    def fft_size(self, samples: int, lags: int) -> int:
        """The size at which a product of spectra is the convolution with so many lags."""

    def cosines(self, signal: Signal) -> Array:
        """An orthonormal transform, from (…, samples, channels) to (…, channels, cosines)."""

    def from_cosines(self, coefficients: Array) -> Signal:
        """The inverse of `cosines`."""


class Finite:
    """The machine starts from rest, and holds still after the trial."""

    periodic = False
    mode: Literal["nearest", "wrap"] = "nearest"

    def advanced(self, signal: Signal, samples: int) -> Signal:
        return advanced(signal, samples)

    def padded(self, change: Signal, before: int, after: int) -> Signal:
        at_rest = np.zeros((before, change.shape[1]))
        return np.concatenate([at_rest, change, change[-1:].repeat(after, axis=0)])

    def continued(self, signal: Signal, samples: int) -> Signal:
        """Point reflection continues the trend, where zeros would pull the signal down."""
        return np.pad(signal, ((samples, samples), (0, 0)), "reflect", reflect_type="odd")

    def steps(self, signal: Signal) -> Signal:
        return np.diff(signal, axis=0, prepend=signal[:1])

    def slope(self, signal: Signal) -> Signal:
        return np.gradient(signal, axis=0)

    def filtered(self, apply: Callable[[Signal], Signal], signal: Signal) -> Signal:
        return apply(signal)

    def fft_size(self, samples: int, lags: int) -> int:
        return int(fft.next_fast_len(samples + lags, real=True))

    def cosines(self, signal: Signal) -> Array:
        """The DCT, which needs no periodic signal."""
        return fft.dct(signal.mT, norm="ortho")

    def from_cosines(self, coefficients: Array) -> Signal:
        return np.ascontiguousarray(fft.idct(coefficients, norm="ortho").mT)


class Periodic:
    """The trial is one period of the steady state, so a signal has no ends."""

    periodic = True
    mode: Literal["nearest", "wrap"] = "wrap"

    def advanced(self, signal: Signal, samples: int) -> Signal:
        return np.roll(signal, -samples, axis=0)

    def padded(self, change: Signal, before: int, after: int) -> Signal:
        return np.pad(change, ((before, after), (0, 0)), "wrap")

    def continued(self, signal: Signal, samples: int) -> Signal:
        return self.padded(signal, samples, samples)

    def steps(self, signal: Signal) -> Signal:
        return signal - self.advanced(signal, -1)

    def slope(self, signal: Signal) -> Signal:
        return (self.advanced(signal, 1) - self.advanced(signal, -1)) / 2

    def filtered(self, apply: Callable[[Signal], Signal], signal: Signal) -> Signal:
        repeated = apply(np.tile(signal, (2 * _PERIODS_BESIDE + 1, 1)))
        return repeated[_PERIODS_BESIDE * len(signal) :][: len(signal)]

    def fft_size(self, samples: int, lags: int) -> int:
        return samples

    def cosines(self, signal: Signal) -> Array:
        """The Hartley transform, which has two shifted cosines for each harmonic."""
        return _hartley(signal.mT)[..., _by_frequency(signal.shape[-2])]

    def from_cosines(self, coefficients: Array) -> Signal:
        order = np.argsort(_by_frequency(coefficients.shape[-1]))
        return np.ascontiguousarray(_hartley(coefficients[..., order]).mT)


FINITE: Horizon = Finite()
PERIODIC: Horizon = Periodic()


def _hartley(rows: Array) -> Array:
    spectrum = fft.fft(rows, norm="ortho")
    return spectrum.real - spectrum.imag


def _by_frequency(samples: int) -> Array:
    """0, 1, −1, 2, −2 and so on."""
    k = np.arange(samples)
    return np.where(k % 2, (k + 1) // 2, -(k // 2)) % samples
