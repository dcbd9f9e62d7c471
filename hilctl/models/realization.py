"""Well-conditioned state-space matrices for a transfer function."""

import math
from typing import TypeAlias

import numpy as np
import scipy.linalg

from hilctl.errors import InputError
from hilctl.models.roots import Roots
from hilctl.signals.signal import Array

StateSpace: TypeAlias = tuple[Array, Array, Array, Array]

# In radians a sample. Leaving out a faster root costs fewer digits than sampling it does.
_FAST = 1e8
_ROUNDING = 1e13
_MAX_MODAL_CONDITION = 1e6


def without_far_roots(
    zeros: Roots, poles: Roots, gain: float, ts: float | None
) -> tuple[Roots, Roots, float]:
    """A leading coefficient that is only rounding makes a root so far out that it is a mere gain.

    `ts` is None for roots in z. A real lag stays if it is all that delays the output by a sample.
    """
    # How far out, and how many more poles than zeros have to remain.
    limits = [(_FAST / ts, 1), (_ROUNDING / ts, 0)] if ts else [(_ROUNDING, 0)]
    for limit, least in limits:
        far_zeros, far_poles = np.abs(zeros) > limit, np.abs(poles) > limit
        excess = len(poles[~far_poles]) - len(zeros[~far_zeros])
        if excess >= least and (far_poles.any() or len(zeros) > len(poles)):
            gain *= (np.prod(-zeros[far_zeros]) / np.prod(-poles[far_poles])).real
            return zeros[~far_zeros], poles[~far_poles], gain
    return zeros, poles, gain


def cascade(zeros: Roots, poles: Roots, gain: float, dc: float) -> StateSpace:
    """A chain of first- and second-order sections. `dc` is 1 in z, and 0 in s.

    One companion matrix of high order has eigenvalues so sensitive that rounding can make a
    stable model unstable. The chain also keeps the zero Markov parameters exactly zero.
    """
    denominators = _factors(poles, "poles")
    numerators = [np.ones(1) for _ in denominators]
    free = list(range(len(denominators)))
    # Second-order factors come first, so each finds a section with room for it.
    for factor in _factors(zeros, "zeros"):
        fitting = [i for i in free if len(denominators[i]) >= len(factor)]
        root = np.roots(factor)[0]
        nearest = min(fitting, key=lambda i: np.abs(np.roots(denominators[i]) - root).min())
        numerators[nearest] = factor
        free.remove(nearest)

    # A gain near 1 in each section keeps all the states of one size.
    for numerator, denominator in zip(numerators, denominators, strict=True):
        corner = dc + (0.1 + 0.2j) * (np.abs(np.roots(denominator) - dc).max() + 1e-3)
        size = abs(np.polyval(numerator, corner)) / (abs(np.polyval(denominator, corner)) or 1.0)
        scale = 2.0 ** round(math.log2(size or 1.0))  # a power of two costs no digits
        numerator /= scale
        gain *= scale

    a, b, c, d = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.array([[gain]])
    for numerator, denominator in zip(numerators, denominators, strict=True):
        a2, b2, c2, d2 = _section(numerator, denominator)
        a = np.block([[a, np.zeros((len(a), len(a2)))], [b2 @ c, a2]])
        b, c, d = np.vstack([b, b2 @ d]), np.hstack([d2 @ c, c2]), d2 @ d
    if len(a) == 0:  # a static gain: a model has at least one state
        return np.zeros((1, 1)), np.zeros((1, 1)), np.zeros((1, 1)), d
    return a, b, c, d


def zero_order_hold(a: Array, b: Array, ts: float) -> tuple[Array, Array]:
    states, inputs = b.shape
    # B is scaled to 1 because the exponential is accurate relative to its largest entry.
    scale = np.abs(b).max() * ts or 1.0
    block = np.block([[a * ts, b * ts / scale], [np.zeros((inputs, states + inputs))]])
    with np.errstate(over="ignore", invalid="ignore"):
        is_stiff = np.abs(block).max() > _FAST
        exponential = _stiff_exponential(block, states) if is_stiff else scipy.linalg.expm(block)
    if not np.isfinite(exponential).all():
        raise InputError("it is unstable: its response overflows within one sample.")
    return exponential[:states, :states], exponential[:states, states:] * scale


def _stiff_exponential(block: Array, states: int) -> Array:
    """expm is accurate relative to the largest entry, so beside a huge one it loses a slow mode."""
    balanced, (scales, _) = scipy.linalg.matrix_balance(block, permute=False, separate=True)
    exponential = scipy.linalg.expm(balanced)
    if np.abs(balanced[:states, :states]).max() > _FAST:
        rates, modes = np.linalg.eig(balanced[:states, :states])
        if np.linalg.cond(modes) < _MAX_MODAL_CONDITION:
            held = np.divide(np.expm1(rates), rates, out=np.ones_like(rates), where=rates != 0)
            inverse = np.linalg.inv(modes)
            exponential[:states, :states] = ((modes * np.exp(rates)) @ inverse).real
            exponential[:states, states:] = ((modes * held) @ inverse).real @ balanced[
                :states, states:
            ]
        elif np.abs(rates).min() < _FAST:
            raise InputError(
                f"it has a pole {np.abs(rates).max():.0e} times as fast as the sampling, beside "
                "which its slow ones are lost in rounding. Leave the fast pole out."
            )
    return exponential * scales[:, None] / scales


def _factors(roots: Roots, name: str) -> list[Array]:
    """Real polynomials of order two, then at most one of order one."""
    is_real = np.abs(roots.imag) <= 1e-12 * np.abs(roots)
    upper = np.sort(roots[~is_real & (roots.imag > 0)])
    lower = np.sort(roots[~is_real & (roots.imag < 0)].conj())
    if len(upper) != len(lower) or not np.allclose(upper, lower, rtol=1e-9, atol=0):
        raise InputError(f"complex {name} must come in conjugate pairs.")
    real = np.sort(roots[is_real].real)
    groups = [[root, root.conjugate()] for root in upper]
    groups += [list(real[i : i + 2]) for i in range(0, len(real), 2)]
    return [np.poly(group).real for group in groups]


def _section(numerator: Array, denominator: Array) -> StateSpace:
    order = len(denominator) - 1
    padded = np.concatenate([np.zeros(order + 1 - len(numerator)), numerator])
    a = np.vstack([-denominator[1:], np.eye(order - 1, order)])
    c = padded[1:] - padded[0] * denominator[1:]
    return a, np.eye(order, 1), c[None], padded[:1, None]


def tustin(a: Array, b: Array, c: Array, d: Array) -> StateSpace:
    """The bilinear transform, of matrices whose time is counted in samples."""
    try:
        inverse = np.linalg.inv(np.eye(len(a)) - a / 2)
    except np.linalg.LinAlgError:
        raise InputError("it has a pole at s = 2 / ts, which Tustin's rule cannot map.") from None
    return inverse @ (np.eye(len(a)) + a / 2), inverse @ b, c @ inverse, d + c @ inverse @ b / 2
