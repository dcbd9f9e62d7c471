"""What the model gets wrong, as a filter H: the output changes by H times the model's change."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from hilctl.signals.signal import Array, Signal

_MAX_COEFFICIENTS = 160  # for each output
_MAX_ROWS = 1500  # for each step: a long trial holds no more news than its liveliest samples


@dataclass(frozen=True)
class Correction:
    """`taps` is by lag, output, and the model's output. Lags begin at −`lead`.

    It acts on outputs that are divided by their `sizes`, so that each may have its own unit.
    """

    taps: Array
    sizes: Array

    @classmethod
    def none(cls, outputs: int) -> "Correction":
        return cls(np.eye(outputs)[None], np.ones(outputs))

    @classmethod
    def fit(
        cls, steps: Sequence[tuple[Signal, Signal]], noise: Array, *, static: bool
    ) -> "Correction":
        """From each step's (expected, measured) change. `noise` is each output's variance.

        Where the steps say nothing, H stays a plain gain. A `static` one is nothing more.
        """
        samples, outputs = steps[0][0].shape
        sizes = np.sqrt(np.mean([np.square(step).sum(axis=0) for step in steps], axis=(0, 1)))
        sizes = np.maximum(sizes / (sizes.max() or 1.0), 1e-15) if sizes.any() else np.ones(outputs)
        steps, floor = [(x / sizes, y / sizes) for x, y in steps], 2 * np.mean(noise / sizes**2)
        count = 1 if static else max(min(samples // 3, _MAX_COEFFICIENTS // outputs), 1)
        lead = _lead(count)
        # No filter explains a step exactly, and what it leaves is far from white.
        weights = [
            1 / (floor + 1e-300 + 3e-4 * min(samples, _MAX_ROWS) * np.mean(x**2)) for x, _ in steps
        ]
        cross, power = (
            sum(
                w * np.sum(x * pair[i])
                for w, pair in zip(weights, steps, strict=True)
                for x in pair[:1]
            )
            for i in (1, 0)
        )
        gain = (cross + 10) / (power + 10)
        normal, right = np.zeros((count * outputs,) * 2), np.zeros((count * outputs, outputs))
        for weight, (expected, measured) in zip(weights, steps, strict=True):
            padded = np.pad(expected, ((count - 1 - lead, 0), (0, 0)))
            windows = sliding_window_view(padded, count, axis=0)[..., ::-1]
            liveliness = np.abs(np.hstack([expected, measured])[: len(windows)]).sum(axis=1)
            rows = np.argsort(-liveliness)[
                : 4 * _MAX_ROWS : len(windows[: 4 * _MAX_ROWS]) // _MAX_ROWS + 1
            ]
            regressors = windows[rows].transpose(0, 2, 1).reshape(len(rows), -1)
            normal += weight * regressors.T @ regressors
            right += weight * regressors.T @ (measured - gain * expected)[rows]
        lags = np.arange(count) - lead
        prior = np.repeat(
            0.1 * np.exp(-np.where(lags < 0, -8 * lags, lags) / (0.2 * count)), outputs
        )
        taps = np.linalg.solve(normal + np.diag(1 / prior) / max(gain**2, 1), right)
        taps = taps.reshape(count, outputs, outputs).mT.copy()
        taps[lead] += gain * np.eye(outputs)
        return cls(taps, sizes)

    def __call__(self, change: Signal) -> Signal:
        size = fft.next_fast_len(len(change) + len(self.taps), real=True)
        spectrum = self.response(size) @ fft.rfft(change / self.sizes, size, axis=0)[..., None]
        return fft.irfft(spectrum[..., 0], size, axis=0)[: len(change)] * self.sizes

    def undo(self, error: Signal) -> Signal:
        """H⁻¹ e, but never magnified much where H is small."""
        margin = min(4 * len(self.taps), len(error))
        size = fft.next_fast_len(len(error) + 2 * margin, real=True)
        padded = np.pad(error, ((margin, size - len(error) - margin), (0, 0)), mode="symmetric")
        h = self.response(size)
        adjoint, caution = h.conj().mT, 0.02
        wanted = (1 + caution) * adjoint @ fft.rfft(padded / self.sizes, axis=0)[..., None]
        normal = adjoint @ h + caution * np.eye(error.shape[1])
        spectrum = wanted / normal if error.shape[1] == 1 else np.linalg.solve(normal, wanted)
        return fft.irfft(spectrum[..., 0], size, axis=0)[margin : margin + len(error)] * self.sizes

    def response(self, size: int) -> Array:
        padded = np.pad(self.taps, ((0, size - len(self.taps)), (0, 0), (0, 0)))
        return fft.rfft(np.roll(padded, -_lead(len(self.taps)), axis=0), axis=0)


def _lead(count: int) -> int:
    """A machine may be quicker than its model, but not by much."""
    return count // 10
