"""Least squares in a few unknowns, under linear inequalities."""

import numpy as np

from hilctl.errors import LimitError
from hilctl.signals.signal import Array

# How far inside the limits a solution is kept, so that no rounding takes it out.
MARGIN = 1e-8
_NEARLY = 1e-6  # of the cost, which is of order one


def least_step(scale: Array, matrix: Array, target: Array, a: Array, room: Array) -> Array:
    """The Δθ with a Δθ ≤ room for which matrix Δθ is nearest to the target. If there are several,
    it is the shortest over `scale`. The rows of `a` are of order one."""
    matrix, a = matrix * scale, a * scale
    step = np.linalg.lstsq(matrix, target, rcond=1e-10)[0]
    if np.any(a @ step > room):
        step = _constrained(matrix, target, a, room, float(np.linalg.norm(step)) or 1.0)
    return scale * step


def _constrained(matrix: Array, target: Array, a: Array, room: Array, size: float) -> Array:
    """By a dense interior-point method, for the step over its expected `size`."""
    import piqp

    hessian = matrix.T @ matrix
    unit = np.trace(hessian) or 1.0
    # A little weight on the step itself picks the shortest of several that are as good.
    ridge = 1e-6 if len(matrix) < matrix.shape[1] else 1e-13
    solver = piqp.DenseSolver()
    solver.settings.eps_abs = solver.settings.eps_rel = 1e-11
    solver.settings.eps_duality_gap_abs = solver.settings.eps_duality_gap_rel = 1e-13
    solver.setup(
        np.asfortranarray(hessian / unit + ridge * np.eye(len(hessian))),
        -matrix.T @ target / (unit * size),
        G=np.asfortranarray(a * size),
        h_u=room,
    )
    status = solver.solve()
    info = solver.result.info
    # It can stall at its own rounding error. A step that keeps the limits then serves as well.
    is_solved = status == piqp.PIQP_SOLVED or max(info.dual_res, info.duality_gap) < _NEARLY
    step = size * solver.result.x
    if not is_solved or np.any(a @ step > room + MARGIN):
        raise LimitError("no input of the form in [input] is found that meets [limits].")
    return step
