"""The Riccati sweep of a time-invariant system, a block of samples at a time.

The system is lifted: all the inputs of a block are one input v of a slower system. A block's
matrices are then large enough for BLAS to hide Python's share, at any number of states.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from hilctl.signals.signal import Array, Signal

# Inputs in a block. With fewer Python's share grows, and with more the arithmetic and the memory.
_LEAST_WIDTH = 32
# LAPACK's QR factorisation works on a panel of columns at a time.
_LEAST_PANEL_WIDTH = 4
_MOST_PANELS = 32
_STEADY = 1e-12  # the relative change of the cost to go, from which the gains stay as they are
_CHECK_EVERY = 8  # blocks, to see whether it has become so small


class Blocks:
    """x⁺ = a x + b u, y = c x + d u, lifted over blocks of `length` samples.

    A block has `width` = length × inputs numbers in v. Three matrices act on v stacked above the
    block's first state x:

        to_outputs   (length × outputs, width + states)   the block's outputs
        to_next      (states, width + states)             the next block's first state
        to_end       (states, width + states)             in the last block, which may be short,
                                                          the state at the end of the trial
    """

    def __init__(self, a: Array, b: Array, c: Array, d: Array, samples: int) -> None:
        self.states, inputs = b.shape
        self.length = math.ceil(max(_LEAST_WIDTH, self.states) / inputs)
        self.width = self.length * inputs
        last_length = samples % self.length or self.length

        # Simulate one block, with each input and each state written as a matrix on [v x].
        columns = self.width + self.states
        block_inputs = np.eye(self.width, columns).reshape(self.length, inputs, columns)
        x = np.eye(self.states, columns, self.width)
        outputs = []
        for elapsed, u in enumerate(block_inputs, start=1):
            outputs.append(c @ x + d @ u)
            x = a @ x + b @ u
            if elapsed == last_length:
                self.to_end = x
        self.to_outputs = np.asfortranarray(np.vstack(outputs))
        self.to_next = x

    def split(self, signal: Signal, mode: str = "constant") -> Array:
        """(samples, channels) as (blocks, length × channels). `np.pad` fills up the last block."""
        missing = -len(signal) % self.length
        padded = np.pad(signal, ((0, missing), (0, 0)), mode)  # type: ignore[call-overload]
        return np.reshape(padded, (-1, self.length * signal.shape[1]))


class Sweep:
    """A factorisation of Gᵀ q G + r, by the square-root (array) form of the Riccati recursion.

    q is (samples, outputs) and r is (samples, inputs). The cost to go xᵀ P x is carried as a root
    S, with Sᵀ S = P, so that the sweep holds for weights of any spread.
    """

    def __init__(self, blocks: Blocks, q: Signal, r: Signal, *, periodic: bool) -> None:
        self._blocks = blocks
        width = blocks.width
        root_q = np.sqrt(blocks.split(q))
        root_r = np.sqrt(blocks.split(r, "edge"))  # a weight of 0 would make the last one singular
        self._inverse_roots, self._gains, cost_root = _riccati(blocks, root_q, root_r)

        self._b = blocks.to_next[:, :width]
        self._last_b = blocks.to_end[:, :width]
        self._closed_loop = -self._b @ self._gains
        self._closed_loop += blocks.to_next[:, width:]  # in place, since it is large
        self._closed_loop[-1] = blocks.to_end[:, width:] - self._last_b @ self._gains[-1]
        self._periodic_ends = self._boundary_solver(cost_root) if periodic else None

    @property
    def nbytes(self) -> int:
        return self._inverse_roots.nbytes + self._gains.nbytes + self._closed_loop.nbytes

    def solve(self, target: Signal) -> Signal:
        """The v for which (Gᵀ q G + r) v = target. Both are (samples, inputs)."""
        samples, inputs = target.shape
        by_block = self._blocks.split(target)
        at_rest = np.zeros(self._blocks.states)
        v, first_costate, last_state = self._two_passes(by_block, at_rest, at_rest)
        if self._periodic_ends is not None:
            state, costate = self._periodic_ends(first_costate, last_state)
            v, _, _ = self._two_passes(by_block, state, costate)
        return np.reshape(v, (-1, inputs))[:samples]

    def _two_passes(
        self, target: Array, first_state: Array, last_costate: Array
    ) -> tuple[Array, Array, Array]:
        """The costate λ backwards, and then the state x forwards. In each block,

            λ = (A − B K)ᵀ λ⁺ − Kᵀ target
            v = (Rᵀ R)⁻¹ (target + Bᵀ λ⁺) − K x.

        Returns v, which like `target` is (blocks, width), the first costate and the last state.
        """
        forcing = -np.vecmat(target, self._gains)
        costates = _simulate(last_costate, self._closed_loop.mT[::-1], forcing[::-1])[::-1]

        from_future = np.vstack([costates[1:-1] @ self._b, costates[-1] @ self._last_b])
        half_solved = np.vecmat(target + from_future, self._inverse_roots)
        feedforward = np.matvec(self._inverse_roots, half_solved)

        forcing = np.vstack([feedforward[:-1] @ self._b.T, self._last_b @ feedforward[-1]])
        states = _simulate(first_state, self._closed_loop, forcing)
        v = feedforward - np.matvec(self._gains, states[:-1])
        return v, costates[0], states[-1]

    def _boundary_solver(self, cost_root: Array) -> Callable[[Array, Array], tuple[Array, Array]]:
        """The two-point boundary problem that makes a period end as it begins, by superposition.

        The function that is returned takes the first costate λ₀ and the last state x₁ that the two
        passes reach from rest. It gives the first state x and the last costate λ for which

            (I − Φ)ᵀ λ + Sᵀ S x = λ₀
            (I − Φ) x − W λ = x₁,

        where Φ is the closed loop's transition over the period and W its reachability Gramian.
        """
        states = self._blocks.states
        identity = np.eye(states)
        zero = np.zeros((states, states))

        transition = identity
        gramian = zero.copy()
        b = self._last_b
        for k in reversed(range(len(self._gains))):
            reach = transition @ (b @ self._inverse_roots[k])
            gramian += reach @ reach.T
            transition = transition @ self._closed_loop[k]
            b = self._b

        # S x is a third unknown, so that the root of the cost to go is never squared.
        gap = identity - transition
        equations = np.block(
            [
                [zero, gap.T, cost_root.T],
                [gap, -gramian, zero],
                [cost_root, zero, -identity],
            ]
        )
        lu, pivots, _ = lapack.dgetrf(equations)

        def solve(first_costate: Array, last_state: Array) -> tuple[Array, Array]:
            right_side = np.concatenate([first_costate, last_state, np.zeros(states)])
            solution, _ = lapack.dgetrs(lu, pivots, right_side)
            state, costate, _ = np.split(solution, 3)
            return state, costate

        return solve


def _riccati(blocks: Blocks, root_q: Array, root_r: Array) -> tuple[Array, Array, Array]:
    """The backward sweep. Each block is one QR factorisation, with columns for v and for x:

        ⎡ √r       0    ⎤
        ⎢ √q to_outputs ⎥  =  Q ⎡ R  R K ⎤
        ⎣ S⁺ to_next    ⎦       ⎣ 0   S  ⎦

    Rᵀ R is the cost's curvature in the block's v, and v = −K x is the best feedback. Returns R⁻¹
    as (blocks, width, width), K as (blocks, width, states), and the first S as (states, states).
    """
    count = len(root_r)
    width = blocks.width
    states = blocks.states
    inverse_roots = np.empty((count, width, width))
    gains = np.empty((count, width, states))

    same_q = (root_q[:-1] == root_q[1:]).all(axis=1)
    same_r = (root_r[:-1] == root_r[1:]).all(axis=1)
    weighs_as_next = np.append(same_q & same_r, False)

    # In Fortran's order, LAPACK need not rearrange them.
    input_rows = np.zeros((width + states, width + states), order="F")
    other_rows = np.empty((root_q.shape[1] + states, width + states), order="F")
    diagonal = np.arange(width)

    cost_root = np.zeros((states, states))
    is_steady = False
    for k in reversed(range(count)):
        if is_steady and weighs_as_next[k]:
            inverse_roots[k] = inverse_roots[k + 1]
            gains[k] = gains[k + 1]
            continue
        input_rows[diagonal, diagonal] = root_r[k]
        np.multiply(blocks.to_outputs, root_q[k, :, None], out=other_rows[:-states])
        other_rows[-states:] = cost_root @ blocks.to_next
        factor = qr_update(input_rows, other_rows)

        inverse_root, _ = lapack.dtrtri(factor[:width, :width])
        inverse_roots[k] = inverse_root
        gains[k] = inverse_root @ factor[:width, width:]

        later_root = cost_root
        cost_root = factor[width:, width:]
        is_checked = weighs_as_next[k] and k % _CHECK_EVERY == 0
        is_steady = is_checked and _is_same_cost(cost_root, later_root)
    return inverse_roots, gains, cost_root


def qr_update(upper: Array, rows: Array) -> Array:
    """The triangular R for which Rᵀ R = upperᵀ upper + rowsᵀ rows, by Householder reflections.

    `upper` is triangular, (n, n). `rows` is (any, n), and may be overwritten.
    """
    columns = len(upper)
    panel_width = min(max(_LEAST_PANEL_WIDTH, columns // _MOST_PANELS), columns)
    return np.asarray(lapack.dtpqrt(0, panel_width, upper, rows, overwrite_b=True)[0])


def _is_same_cost(root: Array, other_root: Array) -> bool:
    # Roots are not unique, so it is their squares that are compared.
    cost = root.T @ root
    other_cost = other_root.T @ other_root
    return bool(np.abs(cost - other_cost).max() <= _STEADY * cost.max())


def _simulate(x: Array, transitions: Array, forcing: Array) -> Array:
    """x and all that follow by x⁺ = transition x + force, as (steps + 1, states)."""
    series = [x]
    for transition, force in zip(transitions, forcing, strict=True):
        x = transition.dot(x) + force
        series.append(x)
    return np.array(series)
