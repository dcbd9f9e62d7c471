"""Poles and zeros as numbers: where they stand against the unit circle, and how they print."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.csgraph import connected_components

from hilctl.signals.signal import Array

Roots: TypeAlias = NDArray[np.complex128]

_ON_CIRCLE = 1e-8
_REPEATED = 1e-10  # by which a polynomial may miss that of one repeated root


def eigenvalues(a: Array) -> Roots:
    """Block by block: in a chain of sections, the coupling would only add rounding error."""
    count, blocks = connected_components(a != 0, connection="strong")
    parts = [np.linalg.eigvals(a[np.ix_(blocks == i, blocks == i)]) for i in range(count)]
    return merge_repeated(np.concatenate([*parts, []]))


def merge_repeated(values: ArrayLike) -> Roots:
    """Undo the scatter of a repeated root.

    Rounding moves an m-fold root by ε^(1/m), which would put part of a triple integrator outside
    the unit circle. The scattered roots still have a polynomial within ε of (z − mean)^m.
    """
    roots = np.array(values, dtype=complex).ravel()
    merged = roots.copy()
    for index, root in enumerate(roots):
        nearest = roots[np.argsort(np.abs(roots - root))]
        for count in range(min(len(roots), 8), 1, -1):
            mean = nearest[:count].mean()
            scatter = nearest[:count] - mean
            # Fujiwara's bound on a polynomial's roots rules most out, and is far quicker.
            is_near = np.abs(scatter).max() <= 2 * _REPEATED ** (1 / count)
            if is_near and np.abs(np.poly(scatter)[1:]).max() < _REPEATED:
                merged[index] = mean
                break
    return merged


def outside(roots: Roots) -> Roots:
    """The roots strictly outside the unit circle, largest first."""
    chosen = roots[np.abs(roots) > 1 + _ON_CIRCLE]
    return chosen[np.argsort(-np.abs(chosen))]


def on_circle(roots: Roots) -> Roots:
    return roots[np.abs(np.abs(roots) - 1) <= _ON_CIRCLE]


def show(root: complex) -> str:
    # Enough digits to tell the root from the unit circle.
    distance = max(abs(abs(root) - 1), _ON_CIRCLE)
    digits = 4 if distance in (_ON_CIRCLE, 0) or distance > 2e-3 else 9
    if abs(root.imag) <= 1e-9 * abs(root):
        return f"{root.real:.{digits}g}"
    return f"{root.real:.{digits}g} ± {abs(root.imag):.{digits}g}i"
