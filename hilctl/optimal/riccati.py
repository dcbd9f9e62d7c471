"""The problem without limits: a Riccati sweep backwards, and its feedback law forwards."""

import casadi
import numpy as np

from hilctl.models.linearization import Linearization
from hilctl.models.scan import Scan, Symbol
from hilctl.signals.signal import Array, Signal


def policy(system: Linearization, error: Signal, q: Array, r: Array, pull: Signal) -> Array:
    """[K k] at each sample, of the best v = K δx + k."""
    n, series = system.states, (system.a, system.b, system.c, system.d, error, q, r, pull)
    return _backward(np.zeros((n, n + 1)), *series, reverse=True)[1]


def follow(system: Linearization, policy: Array) -> Signal:
    return _forward(np.zeros(system.states), system.a, system.b, policy)[1]


@Scan
def _backward(
    value: Symbol, a: Symbol, b: Symbol, c: Symbol, d: Symbol, *cost: Symbol
) -> list[Symbol]:
    """The cost to go is xᵀ P x + 2 pᵀ x, carried as [P p], and v = K x + k is returned as [K k]."""
    error, q, r, pull = cost
    q, r, big = casadi.diag(q), casadi.diag(r), value[:, :-1]
    pb = big @ b
    curvature = r + d.T @ q @ d + b.T @ pb
    slope = casadi.horzcat(d.T @ q @ c + pb.T @ a, b.T @ value[:, -1] - d.T @ q @ error - r @ pull)
    gains = -casadi.solve(curvature, slope)
    # In closed loop, P is a sum of squares: it stays positive however small r is.
    state = casadi.horzcat(a, casadi.SX(a.shape[0], 1)) + b @ gains
    output = casadi.horzcat(c, -error) + d @ gains
    effort = gains - casadi.horzcat(casadi.SX(*gains[:, :-1].shape), pull)
    ahead = big @ state + casadi.horzcat(casadi.SX(*big.shape), value[:, -1])
    new = state[:, :-1].T @ ahead + output[:, :-1].T @ q @ output + effort[:, :-1].T @ r @ effort
    return [casadi.horzcat(casadi.triu2symm(casadi.triu(new[:, :-1])), new[:, -1]), gains]


@Scan
def _forward(x: Symbol, a: Symbol, b: Symbol, gains: Symbol) -> list[Symbol]:
    v = gains @ casadi.vertcat(x, 1)
    return [a @ x + b @ v, v]
