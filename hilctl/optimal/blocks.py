"""The Riccati sweep of a time-invariant system, a block of samples at a time.

A block's matrices are large enough for BLAS to hide Python's share, at any number of states.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from hilctl.signals.signal import Array, Signal

# Inputs in a block. With fewer Python's share grows, and with more the arithmetic and the memory.
_WIDTH = 32
_PANEL, _PANELS = 4, 32  # a QR factorisation's least panel of columns, and its most panels
_SETTLED = 1e-12  # the relative change of the cost to go, from which the gains stay as they are
_LOOK_EVERY = 8  # blocks, to see whether they have


class Blocks:
    """Over a block, the outputs are `seen` [v x]. The next state is `ahead` [v x], and the state
    at the end of the trial, within the last block, is `end` [v x]."""

    def __init__(self, a: Array, b: Array, c: Array, d: Array, samples: int) -> None:
        states, inputs = b.shape
        self.length = -(-max(_WIDTH, states) // inputs)
        self.width = self.length * inputs
        x, rows = np.eye(states, self.width + states, self.width), []
        for v in np.eye(self.width, self.width + states).reshape(self.length, inputs, -1):
            rows.append(c @ x + d @ v)
            x = a @ x + b @ v
            if (samples - len(rows)) % self.length == 0:
                self.end = x
        self.seen, self.ahead = np.asfortranarray(np.vstack(rows)), x

    def split(self, signal: Signal, mode: str = "constant") -> Array:
        """A row for each block. The last is filled up."""
        spare = -len(signal) % self.length
        padded = np.pad(signal, ((0, spare), (0, 0)), mode)  # type: ignore[call-overload]
        return np.reshape(padded, (-1, self.length * signal.shape[1]))


class Sweep:
    """A factorisation of Gᵀ q G + r. In square roots, it holds for weights of any spread."""

    def __init__(self, blocks: Blocks, q: Signal, r: Signal, *, periodic: bool) -> None:
        self._blocks, width, ahead = blocks, blocks.width, blocks.ahead
        q, r = np.sqrt(blocks.split(q)), np.sqrt(blocks.split(r, "edge"))
        count, states = len(r), len(ahead)
        # Each block's curvature is Rᵀ R. These are R⁻¹, and the feedback gains.
        self._inverses = np.empty((count, width, width))
        self._gains = np.empty((count, width, states))
        repeats = np.append((q[:-1] == q[1:]).all(axis=1) & (r[:-1] == r[1:]).all(axis=1), False)
        diagonal = np.zeros((width + states, width + states), order="F")
        rows, places = np.empty((q.shape[1] + states, width + states), order="F"), np.arange(width)
        root, settled = np.zeros((states, states)), False  # of the cost to go
        inverse = gain = root
        for k in reversed(range(count)):
            if not (settled := settled and repeats[k]):
                diagonal[places, places] = r[k]
                np.multiply(blocks.seen, q[k, :, None], out=rows[:-states])
                rows[-states:] = root @ ahead
                factor = triangle(diagonal, rows)
                inverse = lapack.dtrtri(factor[:width, :width])[0]
                gain, former, root = inverse @ factor[:width, width:], root, factor[width:, width:]
                settled = repeats[k] and k % _LOOK_EVERY == 0 and _is_same(root, former)
            self._inverses[k], self._gains[k] = inverse, gain
        self._closed = ahead[:, width:] - ahead[:, :width] @ self._gains
        self._closed[-1] = blocks.end[:, width:] - blocks.end[:, :width] @ self._gains[-1]
        self._ends = self._joining(root) if periodic else None

    def solve(self, target: Signal) -> Signal:
        split, rest = self._blocks.split(target), np.zeros(self._gains.shape[2])
        v, *misses = self._passes(split, rest, rest)
        if self._ends is not None:
            state, costate, _ = np.split(self._ends(np.concatenate([*misses, rest])), 3)
            v = self._passes(split, state, costate)[0]
        return np.reshape(v, (-1, target.shape[1]))[: len(target)]

    def _passes(self, target: Array, state: Array, costate: Array) -> tuple[Array, Array, Array]:
        """From the first state and the last costate: v, the first costate and the last state."""
        b, last = (m[:, : self._blocks.width] for m in (self._blocks.ahead, self._blocks.end))
        pushes = -np.vecmat(target, self._gains)
        costates = _recur(costate, self._closed.mT[::-1], pushes[::-1])[::-1]
        target = target + np.vstack([costates[1:-1] @ b, costates[-1] @ last])
        v = np.matvec(self._inverses, np.vecmat(target, self._inverses))
        states = _recur(state, self._closed, np.vstack([v[:-1] @ b.T, last @ v[-1]]))
        return v - np.matvec(self._gains, states[:-1]), costates[0], states[-1]

    def _joining(self, root: Array) -> Callable[[Array], Array]:
        """From the ends that the passes reach from rest, to those that close a period."""
        one, zero = np.eye(len(root)), 0 * root
        transition, gramian, source = one, zero.copy(), self._blocks.end
        for inverse, closed in zip(self._inverses[::-1], self._closed[::-1], strict=True):
            reach = transition @ (source[:, : self._blocks.width] @ inverse)
            gramian += reach @ reach.T
            transition, source = transition @ closed, self._blocks.ahead
        gap = one - transition
        # The third unknown is root × state, so that the cost to go is never squared.
        ends = np.block([[zero, gap.T, root.T], [gap, -gramian, zero], [root, zero, -one]])
        factor = lapack.dgetrf(ends)[:2]
        return lambda misses: np.asarray(lapack.dgetrs(*factor, misses)[0])


def triangle(upper: Array, rows: Array) -> Array:
    """The R for which Rᵀ R = upperᵀ upper + rowsᵀ rows. It may overwrite the rows."""
    panel = min(max(_PANEL, len(upper) // _PANELS), len(upper))
    return np.asarray(lapack.dtpqrt(0, panel, upper, rows, overwrite_b=True)[0])


def _is_same(root: Array, former: Array) -> bool:
    value = root.T @ root
    return bool(np.abs(value - former.T @ former).max() <= _SETTLED * value.max())


def _recur(x: Array, matrices: Array, pushes: Array) -> Array:
    """x and all that follow, where x⁺ = matrix x + push."""
    series = [x]
    for matrix, push in zip(matrices, pushes, strict=True):
        series.append(x := matrix.dot(x) + push)
    return np.array(series)
