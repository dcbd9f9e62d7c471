"""The lifted Jacobian G of a time-invariant linear model: a convolution, done by FFTs."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from hilctl.signals.signal import Array, Signal

_ROUNDING = 1e-13  # of a response's peak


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
        return self._signal(np.matvec(self.spectrum, self._spectrum_of(v)), len(v))

    def adjoint(self, e: Signal) -> Signal:
        """Gᵀ e."""
        # vecmat conjugates its vector, which spares conjugating all the matrices.
        return self._signal(np.vecmat(self._spectrum_of(e), self.spectrum).conj(), len(e))

    def gains(self, samples: int) -> Array:
        """For each input, roughly the most by which G magnifies it."""
        found = np.linalg.norm(self.spectrum, axis=1).max(axis=0)
        return np.where(found > 0, found, found.max() or 1.0)

    def onsets(self, share: float = 0.0) -> Array:
        """(outputs, inputs): the first lag with more than that share of the entry's peak, or the
        trial's length if none has."""
        sizes = np.abs(self.response)
        above = sizes > max(share, _ROUNDING) * sizes.max(axis=0)
        return np.where(above.any(axis=0), above.argmax(axis=0), len(sizes))

    def reached(self, samples: int) -> Array:
        """(samples, outputs): whether any input can move that sample."""
        first = self.onsets().min(axis=1)
        if self.periodic:
            return np.tile(first < samples, (samples, 1))
        return np.arange(samples)[:, None] >= first

    def scaled(self, factors: Array) -> "Convolution":
        if np.all(factors == 1):
            return self
        return Convolution(self.response * factors[:, None], self.periodic)

    def above(self, other: "Convolution") -> "Convolution":
        return _stacked(self, other.response.tobytes())

    def _spectrum_of(self, signal: Signal) -> Array:
        return fft.rfft(signal, self.size, axis=0)

    def _signal(self, spectrum: Array, samples: int) -> Signal:
        return fft.irfft(spectrum, self.size, axis=0)[:samples]


@lru_cache(maxsize=2)  # so that what a solver works out from it serves the next update
def _stacked(upper: Convolution, lower: bytes) -> Convolution:
    samples, _, inputs = upper.response.shape
    below = np.frombuffer(lower).reshape(samples, -1, inputs)
    return Convolution(np.concatenate([upper.response, below], axis=1), upper.periodic)
