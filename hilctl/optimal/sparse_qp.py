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


def check_size(states: int, inputs: int, outputs: int, samples: int) -> None:
    if samples > (longest := MAX_ENTRIES // ((states + inputs) * (states + outputs) + 10)):
        raise InputError(
            f"with [limits], this model's trial has at most {longest:,} samples, not {samples:,}."
        )


class SparseProgram:
    """The unknowns are x, v and G v at every sample, each divided by its own typical size."""

    def __init__(self, problem: Tracking, free: Signal, u: Signal, y: Signal) -> None:
        self._u, self._y = u, y
        system, samples = problem.system, len(u)
        assert isinstance(system, Linearization)
        # A limit cuts the free step down, so its size is no more than that of the input so far.
        self._v_size = _sizes(np.vstack([np.abs(free).mean(axis=0), u]))
        probe = self._v_size * np.random.default_rng(0).normal(1, 1, u.shape)
        # The solution holds an unstable motion, so its states do not grow as the probe's would.
        held = system.discounted(samples)
        x_size, reached = _sizes(held.deviations(probe)), held.forward(probe)
        self._y_size, self._reached = _sizes(reached), reached != 0

        def blocks(matrices: Array, rows: Array, columns: Array) -> Any:
            data = np.broadcast_to(
                matrices * columns / rows[:, None], (samples, *matrices.shape[1:])
            )
            diagonal = sparse.bsr_array((data, np.arange(samples), np.arange(samples + 1))).tocsr()
            diagonal.eliminate_zeros()
            return diagonal

        self._states = states = samples * system.states
        earlier = sparse.eye_array(states, k=-system.states)
        a, b = blocks(system.a, x_size, x_size), blocks(system.b, x_size, self._v_size)
        c, d = blocks(system.c, self._y_size, x_size), blocks(system.d, self._y_size, self._v_size)
        dynamics = sparse.block_array(
            [
                [earlier @ a - sparse.eye_array(states), earlier @ b, None],
                [c, d, -sparse.eye_array(y.size)],
            ]
        )
        self._dynamics = sparse.csc_matrix(dynamics)
        r = np.broadcast_to(problem.r * self._v_size**2, u.shape)
        q = np.broadcast_to(problem.q * self._y_size**2, y.shape)
        # In the geometric middle of the two weights, so that neither drowns in the tolerance.
        unit = np.sqrt(max(q.max(), r.max()) * r.max())
        self._weights = self._stacked(0.0, r, q) / unit
        self._goal = self._stacked(0.0, problem.pull / self._v_size, problem.error / self._y_size)

    def solve(self, box: Box) -> Signal | None:
        """v, or None if the solver finds none."""
        u, y, states = self._u, self._y, self._states
        sides = [
            self._stacked(
                side * np.inf,
                (box.inputs[row] - u) / self._v_size,
                # No input can move the first outputs.
                np.where(self._reached, box.outputs[row] - y, side * np.inf) / self._y_size,
            )
            for row, side in enumerate([-1, 1])
        ]
        count, width = u[1:].size * np.isfinite(box.steps).any(), len(self._goal)
        later, now = (sparse.eye_array(count, width, k=states + k) for k in (u.shape[1], 0))
        steps = np.diff(u, axis=0)
        room = [((side - steps) / self._v_size).ravel()[:count] for side in box.steps]
        rates, z = sparse.csc_matrix(later - now), np.zeros(width)
        # The cost's own rounding hides the last digits, so a second solve is about the first.
        iterations = 400
        for tolerance, gap in [(1e-6, 1e-6), (1e-12, 1e-16)]:
            solver = piqp.SparseSolver()
            settings = solver.settings
            settings.eps_abs = settings.eps_rel = tolerance
            settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = gap
            settings.max_iter = iterations
            # Condensed, the system is half the size, and a long trial is bound by memory traffic.
            settings.kkt_solver = piqp.KKTSolver.sparse_ldlt_cond
            solver.setup(
                sparse.csc_matrix(sparse.diags_array(self._weights)),
                self._weights * (z - self._goal),
                self._dynamics,
                -self._dynamics @ z,
                rates,
                *(side - rates @ z for side in room),
                *(side - z for side in sides),
            )
            solved, info = solver.solve() == piqp.PIQP_SOLVED, solver.result.info
            # Without limits on the output there is a solution, and an unfinished one will serve.
            if not solved and not z.any():
                if np.isfinite(box.outputs).any() or not info.primal_res < 1e-3:
                    return None
                z = solver.result.x.copy()
                break
            if solved or max(info.primal_res, info.dual_res_rel, info.duality_gap_rel) < 1e-8:
                z = z + solver.result.x
            # The second retraces the first, then gains digits fast. More steps only stir rounding.
            iterations = info.iter + 20
        return z[states : states + u.size].reshape(u.shape) * self._v_size

    def _stacked(self, x: float, v: Array, y: Array) -> Array:
        parts = np.broadcast_to(v, self._u.shape), np.broadcast_to(y, self._y.shape)
        return np.concatenate([np.full(self._states, x), *(part.ravel() for part in parts)])


def _sizes(signal: Signal) -> Array:
    sizes = np.sqrt(np.mean(signal**2, axis=0))
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)
