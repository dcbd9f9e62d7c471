"""What the model gets wrong, as a filter H: the output changes by H times the model's change."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from hilctl.estimation.tuning import NEGLIGIBLE, TAP_DECAY
from hilctl.signals.signal import Array, Signal
from hilctl.task.horizon import FINITE, Horizon

_ITERATIONS, _TOLERANCE = 15, 1e-5  # of the conjugate gradients


@dataclass(frozen=True)
class Correction:
    """`taps` is by lag, output, and the model's output. Lags begin at −`lead`.

    It acts on outputs that are divided by their `sizes`, so that each may have its own unit. Where
    no step has shown otherwise, it is the plain `gain`. `covariance` is that of two taps, summed
    for each distance between them; its spectrum is the variance of H at each frequency.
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

    def __call__(self, change: Signal) -> Signal:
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
        (samples, outputs), size = error.shape, self._size(len(error))
        h = self.response(size)
        adjoint = h.conj().mT
        variance = self.variance(size) + (NEGLIGIBLE * self.gain) ** 2
        caution = np.interp(np.arange(samples) / samples, np.linspace(0, 1, len(h)), variance)
        power = adjoint @ h + variance[:, None, None] * np.eye(outputs)
        inverse = 1 / power if outputs == 1 else np.linalg.inv(power)
        if self.horizon.periodic:
            return _through(inverse @ adjoint, error / self.sizes, size) * self.sizes

        def transposed(signal: Signal) -> Signal:
            back = _through(adjoint, signal, size)[: samples + self.lead]
            back[samples - 1] += back[samples:].sum(axis=0)
            return back[:samples]

        def normal(flat: Array) -> Array:
            change = flat.reshape(error.shape)
            caused = _through(h, self._held(change), size)[:samples]
            return (
                transposed(caused) + FINITE.from_cosines(caution * FINITE.cosines(change))
            ).ravel()

        def divided(flat: Array) -> Array:
            return _through(inverse, flat.reshape(error.shape), size)[:samples].ravel()

        a, m = (LinearOperator((error.size,) * 2, f, dtype=float) for f in (normal, divided))
        wanted = transposed(error / self.sizes).ravel()
        found = cg(a, wanted, rtol=_TOLERANCE, maxiter=_ITERATIONS, M=m)[0]
        return found.reshape(error.shape) * self.sizes

    def response(self, size: int) -> Array:
        padded = np.pad(self.taps, ((0, size - len(self.taps)), (0, 0), (0, 0)))
        return fft.rfft(np.roll(padded, -self.lead, axis=0), axis=0)

    def variance(self, size: int) -> Array:
        return np.maximum(2 * fft.rfft(self.covariance, size).real - self.covariance[0], 0)

    def _size(self, samples: int) -> int:
        return self.horizon.fft_size(samples, len(self.taps))

    def _held(self, change: Signal) -> Signal:
        """The taps that reach ahead find the last value, beyond the trial's end."""
        return change if self.horizon.periodic else FINITE.padded(change, 0, self.lead)


def lead(taps: int) -> int:
    """A machine may be quicker than its model, but seldom by as much as it may be slower."""
    return int(2 * TAP_DECAY * taps)


def _through(response: Array, signal: Signal, size: int) -> Signal:
    spectrum = np.einsum("fij,fj->fi", response, fft.rfft(signal, size, axis=0))
    return fft.irfft(spectrum, size, axis=0)
