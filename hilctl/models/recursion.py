"""A time-invariant linear system as plain matrices, simulated a block of samples at a time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from hilctl.signals.signal import Array, Signal

Spectrum: TypeAlias = NDArray[np.complexfloating[Any, Any]]

# A block is long enough to hide Python's share, and its Toeplitz matrix has at most this many rows.
_BLOCK, _BLOCK_ROWS = 64, 512
_ENTRIES_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Recursion:
    """x⁺ = a x + b u and y = c x + d u. It needs no CasADi graph, so it suits many states."""

    a: Array
    b: Array
    c: Array
    d: Array

    def run(self, u: Signal, x0: Array | None = None) -> Signal:
        with np.errstate(all="ignore"):  # an overflow is the caller's to report
            leap, reach, observe, toeplitz = self._blocks
            blocks = np.pad(u, ((0, -len(u) % self._length), (0, 0))).reshape(-1, reach.shape[1])
            x = np.zeros(len(self.a)) if x0 is None else x0
            starts = np.empty((len(blocks), len(x)))
            for j, push in enumerate(blocks @ reach.T):
                starts[j], x = x, leap @ x + push
            return (starts @ observe.T + blocks @ toeplitz.T).reshape(-1, len(self.c))[: len(u)]

    def steady(self, u: Signal) -> Signal:
        """The output once u has been repeated for ever. No pole may be on the unit circle."""
        leap, reach, _, _ = self._blocks
        blocks = np.pad(u, ((-len(u) % self._length, 0), (0, 0))).reshape(-1, reach.shape[1])
        end = np.zeros(len(self.a))
        for push in blocks @ reach.T:
            end = leap @ end + push
        period = np.linalg.matrix_power(self.a, len(u))
        return self.run(u, np.linalg.solve(np.eye(len(end)) - period, end))

    def impulse(self, samples: int, periodic: bool = False) -> Array:
        """By lag, output and input."""
        respond, pulse = self.steady if periodic else self.run, np.eye(samples, 1)
        return np.stack([respond(pulse * unit) for unit in np.eye(self.b.shape[1])], axis=-1)

    def transfer(self, z: Spectrum) -> Spectrum:
        """c (z − a)⁻¹ b + d at each z, by back substitution in the Schur form."""
        triangle, basis = scipy.linalg.schur(self.a, output="complex")
        b, c, parts = basis.conj().T @ self.b, self.c @ basis, []
        for part in np.array_split(z, 1 + len(z) * b.size // _ENTRIES_AT_ONCE):
            x = np.zeros((len(b), len(part), b.shape[1]), dtype=complex)
            for i in reversed(range(len(b))):
                driven = b[i] + np.tensordot(triangle[i, i + 1 :], x[i + 1 :], 1)
                x[i] = driven / (part - triangle[i, i])[:, None]
            parts.append(np.tensordot(c, x, 1).swapaxes(0, 1) + self.d)
        return np.concatenate(parts)

    @property
    def _length(self) -> int:
        return max(1, min(_BLOCK, _BLOCK_ROWS // max(self.d.shape)))

    @cached_property
    def _blocks(self) -> tuple[Array, Array, Array, Array]:
        """The same four matrices for a step of a whole block."""
        reach, observe = [self.b], [self.c]
        for _ in range(self._length - 1):
            reach.append(self.a @ reach[-1])
            observe.append(observe[-1] @ self.a)
        markov = np.array([self.d, *(row @ self.b for row in observe[:-1]), 0 * self.d])
        lags = np.subtract.outer(*[np.arange(self._length)] * 2)
        toeplitz = markov[np.maximum(lags, -1)].swapaxes(1, 2)
        return (
            np.linalg.matrix_power(self.a, self._length),
            np.hstack(reach[::-1]),
            np.vstack(observe),
            toeplitz.reshape(self._length * len(self.c), -1),
        )
