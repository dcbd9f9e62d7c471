"""What the model gets wrong, as a filter H: the output changes by H times the model's change.

Changes and errors have the shape (samples, outputs).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from hilctl.signals.signal import Array, Signal
from hilctl.task.horizon import FINITE, Horizon

# The share of the taps that reach ahead in time. A machine may be quicker than its model, but
# seldom by as much as it may be slower.
_LEAD = 0.2
# H is never taken to be known more closely than this share of its gain.
LEAST_DOUBT = 0.01
# H is in full doubt where so many of its standard deviations are as large as itself.
_DEVIATIONS = 2.0
# Conjugate gradients mend only the trial's two ends, and each iteration lowers the cost. So one
# that is cut short leaves a little more of the error there to the next trial.
_ITERATIONS, _TOLERANCE = 15, 1e-5


@dataclass(frozen=True)
class Correction:
    """`taps` is (lags, outputs, the model's outputs). Lags begin at −`lead`.

    It acts on outputs that are divided by their `sizes`, so that each may have its own unit. Where
    no step has shown otherwise, it is the plain `gain`. `covariance` (lags,) is that of two taps,
    summed for each distance between them; its spectrum is the variance of H at each frequency.
    """

    taps: Array
    sizes: Array
    gain: float
    covariance: Array
    horizon: Horizon = FINITE

    @classmethod
    def plain(cls, outputs: int, gain: float = 1.0) -> "Correction":
        return cls(gain * np.eye(outputs)[None], np.ones(outputs), gain, np.zeros(1))

    @property
    def lead(self) -> int:
        return lead(len(self.taps))

    def rescaled(self, scales: Array) -> "Correction":
        """For outputs that are so many times as large."""
        return replace(self, sizes=self.sizes * scales)

    def __call__(self, change: Signal) -> Signal:
        """H change."""
        if len(self.taps) == 1:
            return change / self.sizes @ self.taps[0].T * self.sizes
        size = self._size(len(change))
        filtered = _through(self.response(size), self._held(change / self.sizes), size)
        return filtered[: len(change)] * self.sizes

    def undo(self, error: Signal) -> Signal:
        """The change c of the model's output that minimises ‖error − H c‖², on average over the
        uncertainty of H. So it is cautious at frequencies that no step has tried.

        Dividing the spectra is right for a periodic trial. For others it is the preconditioner.
        """
        if not self.covariance.any():
            return error / self.gain
        samples, outputs = error.shape
        size = self._size(samples)
        h = self.response(size)
        adjoint = h.conj().mT
        variance = self.variance(size) + (LEAST_DOUBT * self.gain) ** 2
        power = adjoint @ h + variance[:, None, None] * np.eye(outputs)
        inverse = 1 / power if outputs == 1 else np.linalg.inv(power)
        if self.horizon.periodic:
            return _through(inverse @ adjoint, error / self.sizes, size) * self.sizes
        caution = _by_cosine(variance, samples)

        def transposed(signal: Signal) -> Signal:
            back = _through(adjoint, signal, size)[: samples + self.lead]
            back[samples - 1] += back[samples:].sum(axis=0)  # the adjoint of holding the last
            return back[:samples]

        def normal(flat: Array) -> Array:
            change = flat.reshape(error.shape)
            caused = _through(h, self._held(change), size)[:samples]
            penalty = FINITE.from_cosines(caution * FINITE.cosines(change))
            return (transposed(caused) + penalty).ravel()

        def divided(flat: Array) -> Array:
            return _through(inverse, flat.reshape(error.shape), size)[:samples].ravel()

        shape = error.size, error.size
        matrix = LinearOperator(shape, normal, dtype=float)
        preconditioner = LinearOperator(shape, divided, dtype=float)
        target = transposed(error / self.sizes).ravel()
        found = cg(matrix, target, rtol=_TOLERANCE, maxiter=_ITERATIONS, M=preconditioner)[0]
        return found.reshape(error.shape) * self.sizes

    def doubt(self, size: int) -> Array:
        """The standard deviation of H over its least gain, at the frequencies of an rfft."""
        weakest = np.linalg.svd(self.response(size), compute_uv=False)[:, -1]
        return np.sqrt(self.variance(size)) / (weakest + 1e-300)

    def doubtful_part(self, signal: Signal) -> Signal:
        """What lies at frequencies where H is in doubt."""
        shares = np.minimum(_DEVIATIONS * self.doubt(self._size(len(signal))), 1.0)
        cosines = self.horizon.cosines(signal)
        return self.horizon.from_cosines(_by_cosine(shares, len(signal)) * cosines)

    def response(self, size: int) -> Array:
        """(frequencies of an rfft, outputs, outputs)."""
        if size not in self._responses:
            padded = np.pad(self.taps, ((0, size - len(self.taps)), (0, 0), (0, 0)))
            self._responses[size] = fft.rfft(np.roll(padded, -self.lead, axis=0), axis=0)
        return self._responses[size]

    def variance(self, size: int) -> Array:
        return np.maximum(2 * fft.rfft(self.covariance, size).real - self.covariance[0], 0)

    @cached_property
    def _responses(self) -> dict[int, Array]:
        """By the size of the rfft. One estimate filters a dozen steps."""
        return {}

    def _size(self, samples: int) -> int:
        return self.horizon.fft_size(samples, len(self.taps))

    def _held(self, change: Signal) -> Signal:
        """The taps that reach ahead find the last value, beyond the trial's end."""
        return change if self.horizon.periodic else FINITE.padded(change, 0, self.lead)


def lead(taps: int) -> int:
    return int(_LEAD * taps)


def _by_cosine(by_frequency: Array, samples: int) -> Array:
    return np.interp(
        np.arange(samples) / samples, np.linspace(0, 1, len(by_frequency)), by_frequency
    )


def _through(response: Array, signal: Signal, size: int) -> Signal:
    spectrum = np.einsum("fij,fj->fi", response, fft.rfft(signal, size, axis=0))
    return fft.irfft(spectrum, size, axis=0)
