"""The part of the output that does not repeat, and so cannot be learned."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from hilctl.signals.signal import Array, Signal


@dataclass(frozen=True)
class Noise:
    """The variance of each cosine component, for each channel. Cosines need no periodic signal."""

    spectrum: Array

    @classmethod
    def white(cls, y: Signal) -> "Noise":
        """From one trial: whatever is left at the top of the spectrum, between any kinks."""
        if len(y) < 30:
            return cls(np.zeros_like(y))
        # A kink spoils the spectrum but few differences, and a fast sine the other way round.
        rough = np.abs(np.diff(y, 6, axis=0)) / np.sqrt(924)
        top = np.abs(fft.dct(y, axis=0, norm="ortho")[len(y) // 2 :])
        typical = np.minimum(np.median(rough, axis=0), np.median(top, axis=0))
        return cls(np.broadcast_to((typical / 0.6745) ** 2, y.shape))

    @classmethod
    def between(cls, differences: Sequence[Signal]) -> "Noise":
        """From what no change of the input explains between two trials."""
        return cls(np.mean([_spectrum(difference) for difference in differences], axis=0) / 2)

    @property
    def variance(self) -> float:
        return float(self.spectrum.mean())

    def repeating(self, error: Signal, trials: int) -> Signal:
        """A Wiener filter's estimate of the part that will come again.

        The longer a run, the more likely it is that a peak is chance. Below that doubt a share of
        1/n is left, which averages the noise of n trials.
        """
        doubt, least = min(1.2 + 0.1 * trials, 2.5), max(1 / (trials + 3), 0.02)
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = np.fmax(1 - doubt * self.spectrum / _spectrum(error), least)
        return fft.idct(shares * fft.dct(error, axis=0, norm="ortho"), axis=0, norm="ortho")

    def hides(self, change: Signal) -> bool:
        """Whether a change is lost in the noise in every band."""
        return bool(np.all(_spectrum(change) <= 4 * self.spectrum + 1e-12 * np.mean(change**2)))

    def scatter(self, error: Signal) -> float:
        """The standard deviation of the error's mean square, from one trial to the next."""
        return float(2 * np.sqrt(np.sum(self.spectrum * _spectrum(error))) / error.size)


def _spectrum(signal: Signal) -> Array:
    width = max(len(signal) // 50, 11)
    power = fft.dct(signal, axis=0, norm="ortho") ** 2
    # A running sum can come out just below zero after large values.
    return np.maximum(ndimage.uniform_filter1d(power, width, axis=0), power / width)
