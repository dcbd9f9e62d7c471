"""The lifted Jacobian G of a time-invariant linear model: a convolution, done by FFTs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from hilctl.signals.signal import Array, Signal


@dataclass(frozen=True, eq=False)
class Convolution:
    """`response` is the impulse response by lag, output and input, with a lag for each sample of
    the trial. If `periodic`, the trial is one period in the steady state, and G is circulant."""

    response: Array
    periodic: bool = False

    @cached_property
    def size(self) -> int:
        """Of the FFTs."""
        samples = len(self.response)
        return samples if self.periodic else int(fft.next_fast_len(2 * samples - 1, real=True))

    @cached_property
    def spectrum(self) -> Array:
        return fft.rfft(self.response, self.size, axis=0)

    def forward(self, v: Signal) -> Signal:
        """G v."""
        return self._through(self.spectrum, v)

    def adjoint(self, e: Signal) -> Signal:
        """Gᵀ e."""
        return self._through(self.spectrum.conj().mT, e)

    def gains(self, samples: int) -> Array:
        """For each input, roughly the most by which G magnifies it."""
        found = np.linalg.norm(self.spectrum, axis=1).max(axis=0)
        return np.where(found > 0, found, found.max() or 1.0)

    def _through(self, spectrum: Array, signal: Signal) -> Signal:
        product = np.einsum("fij,fj->fi", spectrum, fft.rfft(signal, self.size, axis=0))
        return fft.irfft(product, self.size, axis=0)[: len(signal)]
