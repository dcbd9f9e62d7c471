"""A time-varying problem with limits: a sparse QP over the states, the inputs and the outputs."""

from typing import Any

import numpy as np
import piqp
from scipy import sparse

from hilctl.errors import InputError
from hilctl.models.linearization import Linearization
from hilctl.optimal.box import Box
from hilctl.optimal.tracking import Tracking
from hilctl.signals.signal import Array, Signal

# Entries of the dynamics' matrices over the whole trial. The solver needs some 300 bytes for each.
MAX_ENTRIES = 8_000_000
_ITERATIONS = 400
# The second solve retraces the first, then gains digits fast. More steps only stir rounding.
_MORE_ITERATIONS = 20


def check_size(states: int, inputs: int, outputs: int, samples: int) -> None:
    longest = MAX_ENTRIES // ((states + inputs) * (states + outputs) + 10)
    if samples > longest:
        raise InputError(
            f"with [limits], this model's trial has at most {longest:,} samples, not {samples:,}."
        )


class SparseProgram:
    """The unknowns z are δx, v and G v at every sample, each divided by its own typical size.

    `free` is the solution without limits, and u the input that v is added to.
    """

    def __init__(self, problem: Tracking, free: Signal, u: Signal) -> None:
        system, samples = problem.linearization, len(u)
        self._u = u
        self._states = samples * system.states
        # A limit cuts the free step down, so its size is no more than that of the input so far.
        self._v_size = _sizes(np.vstack([np.abs(free).mean(axis=0), u]))
        probe = self._v_size * np.random.default_rng(0).normal(1, 1, u.shape)
        # The solution holds an unstable motion, so its states do not grow as the probe's would.
        held = system.discounted(samples)
        response = held.forward(probe)
        self._y_size = _sizes(response)
        self._reached = response != 0
        self._dynamics = self._equalities(system, _sizes(held.deviations(probe)))
        r = np.broadcast_to(problem.r * self._v_size**2, u.shape)
        q = np.broadcast_to(problem.q * self._y_size**2, response.shape)
        weights = sparse.diags_array(self._stacked(0.0, r, q))
        on_input = r.max()
        if problem.roughness is not None:
            roughness = problem.roughness * self._v_size**2
            steps = self._steps(first=0)
            weights += steps.T @ sparse.diags_array(np.tile(roughness[0], samples)) @ steps
            on_input = np.sqrt(on_input * (on_input + roughness.max()))
        # In the geometric middle of the two weights, so that neither drowns in the tolerance.
        self._weights = sparse.csc_matrix(weights / np.sqrt(max(q.max(), on_input) * on_input))
        self._goal = self._stacked(0.0, problem.pull / self._v_size, problem.error / self._y_size)

    def solve(self, box: Box) -> Signal | None:
        """v, or None if the solver finds none."""
        z, info, is_solved = self._about(np.zeros(len(self._goal)), box, 1e-6, 1e-6, _ITERATIONS)
        if is_solved:
            # The cost's own rounding hides the last digits, so a second solve is about the first.
            iterations = info.iter + _MORE_ITERATIONS
            refined, info, is_solved = self._about(z, box, 1e-12, 1e-16, iterations)
            if is_solved or max(info.primal_res, info.dual_res_rel, info.duality_gap_rel) < 1e-8:
                z = refined
        # Without limits on the output there is a solution, and an unfinished one will serve.
        elif np.isfinite(box.outputs).any() or not info.primal_res < 1e-3:
            return None
        return z[self._states :][: self._u.size].reshape(self._u.shape) * self._v_size

    def _about(
        self, z: Array, box: Box, tolerance: float, gap: float, iterations: int
    ) -> tuple[Array, Any, bool]:
        """Solve for the change of z. Return the new z, the solver's figures, and if it finished."""
        solver = piqp.SparseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_rel = tolerance
        settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = gap
        settings.max_iter = iterations
        # Condensed, the system is half the size, and a long trial is bound by memory traffic.
        settings.kkt_solver = piqp.KKTSolver.sparse_ldlt_cond
        rates, rate_bounds = self._rates(box)
        solver.setup(
            _canonical(sparse.triu(self._weights)),
            self._weights @ (z - self._goal),
            self._dynamics,
            -self._dynamics @ z,
            rates,
            *(side - rates @ z for side in rate_bounds),
            *(side - z for side in self._bounds(box)),
        )
        is_solved = solver.solve() == piqp.PIQP_SOLVED
        return z + solver.result.x, solver.result.info, is_solved

    def _equalities(self, system: Linearization, x_size: Array) -> Any:
        """The matrix of δx⁺ = A δx + B v and G v = C δx + D v, from δx = 0."""
        samples, states = len(self._u), self._states

        def blocks(matrices: Array, rows: Array, columns: Array) -> Any:
            scaled = matrices * columns / rows[:, None]
            data = np.broadcast_to(scaled, (samples, *matrices.shape[1:]))
            diagonal = sparse.bsr_array((data, np.arange(samples), np.arange(samples + 1))).tocsr()
            diagonal.eliminate_zeros()
            return diagonal

        a = blocks(system.a, x_size, x_size)
        b = blocks(system.b, x_size, self._v_size)
        c = blocks(system.c, self._y_size, x_size)
        d = blocks(system.d, self._y_size, self._v_size)
        earlier = sparse.eye_array(states, k=-system.states)
        state_rows = [earlier @ a - sparse.eye_array(states), earlier @ b, None]
        output_rows = [c, d, -sparse.eye_array(self._reached.size)]
        return sparse.csc_matrix(sparse.block_array([state_rows, output_rows]))

    def _bounds(self, box: Box) -> list[Array]:
        """The least z and the greatest. No input can move the first outputs, so those are free."""
        sides = []
        for unbounded, inputs, outputs in zip(
            [-np.inf, np.inf], box.inputs, box.outputs, strict=True
        ):
            on_v = (inputs - self._u) / self._v_size
            on_y = np.where(self._reached, outputs, unbounded) / self._y_size
            sides.append(self._stacked(unbounded, on_v, on_y))
        return sides

    def _rates(self, box: Box) -> tuple[Any, list[Array]]:
        """The matrix from z to the steps of v, and their least and greatest values."""
        first = 1 if np.isfinite(box.steps).any() else len(self._u)
        steps = np.diff(self._u, axis=0)[first - 1 :]
        bounds = [((side - steps) / self._v_size).ravel() for side in box.steps]
        return _canonical(self._steps(first)), bounds

    def _steps(self, first: int) -> Any:
        """The matrix from z to Δv, from that sample on."""
        size, inputs = self._u.size, self._u.shape[1]
        difference = sparse.eye_array(size) - sparse.eye_array(size, k=-inputs)
        to_v = sparse.eye_array(size, self._states + size + self._reached.size, k=self._states)
        return (difference @ to_v).tocsr()[first * inputs :]

    def _stacked(self, x: float, v: Array, y: Array) -> Array:
        parts = np.broadcast_to(v, self._u.shape), np.broadcast_to(y, self._reached.shape)
        return np.concatenate([np.full(self._states, x), *(part.ravel() for part in parts)])


def _canonical(matrix: Any) -> Any:
    """The solver takes a matrix's indices on trust, so they must be in order."""
    compressed = sparse.csc_matrix(matrix)
    compressed.sum_duplicates()
    return compressed


def _sizes(signal: Signal) -> Array:
    sizes = np.sqrt(np.mean(signal**2, axis=0))
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)
