"""Inverting a linear time-varying system in one or two sweeps."""

import casadi
import numpy as np

from hilctl.inversion.modes import Modes, terminal_state
from hilctl.inversion.preview import Preview
from hilctl.inversion.settings import Terminal
from hilctl.models.affine import apply
from hilctl.models.scan import Scan, Symbol, window
from hilctl.signals.signal import Array, Signal


def stable_sweeps(
    preview: Preview, modes: Modes, target: Signal, drift: Array, x0: Array, terminal: Terminal
) -> Signal:
    """The bounded u with 𝒞 x + 𝒟 u = target, where x⁺ = A x + B u + drift.

    The stable modes run forwards from x0, and the unstable ones backwards from the end.
    """
    d_inverse = preview.d_inverse()
    gain, feedforward = d_inverse @ preview.c, apply(d_inverse, target)
    projection = modes.stable_projection
    series = preview.a, preview.b, gain, feedforward, drift, projection[None]
    _, u = _stable(projection @ x0, *series)
    if not modes.unstable:
        return u

    b_u, gain_u = modes.w_u @ preview.b, gain @ modes.v_u
    a_u = modes.w_u @ (preview.a @ modes.v_u) - b_u @ gain_u
    forcing = apply(b_u, feedforward) + drift @ modes.w_u.T
    last = terminal_state(a_u[-1], forcing[-1], terminal)
    z = last[None]
    if preview.count > 1:
        earlier = backward(last, window(a_u, 0, preview.count - 1), forcing[:-1])
        z = np.vstack([earlier, z])
    return u - apply(gain_u, z)


def backward(last: Array, a: Array, forcing: Array) -> Array:
    """The states before `last` of z⁺ = a z + forcing."""
    return _backward(last, a, forcing, reverse=True)[1]


@Scan
def _stable(
    x: Symbol, a: Symbol, b: Symbol, gain: Symbol, feedforward: Symbol, drift: Symbol, keep: Symbol
) -> list[Symbol]:
    u = feedforward - gain @ x
    return [keep @ (a @ x + b @ u + drift), u]


@Scan
def _backward(following: Symbol, a: Symbol, forcing: Symbol) -> list[Symbol]:
    z = casadi.solve(a, following - forcing)
    return [z, z]
