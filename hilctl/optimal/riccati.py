"""Finite-horizon LQ tracking: a Riccati sweep backwards, and its feedback law forwards.

It minimises Σ q (error − y)² + r (v − pull)² over v, with no limits, where

    x⁺ = a x + b v,    y = c x + d v,    and x starts at 0.

The problem is affine in x, so each matrix carries one more column and acts on [x 1].
"""

import casadi
import numpy as np

from hilctl.models.linearization import Linearization
from hilctl.models.scan import Scan, Symbol
from hilctl.signals.signal import Array, Signal


def policy(system: Linearization, error: Signal, q: Array, r: Array, pull: Signal) -> Array:
    """[K k] of the best v = K x + k, as (samples, inputs, states + 1).

    `error` and q have a column for each output, and `pull` and r for each input. A weight has a
    row for each sample, or one for all.
    """
    terminal_cost = np.zeros((system.states, system.states + 1))
    matrices = (system.a, system.b, system.c, system.d)
    _, gains = _backward(terminal_cost, *matrices, error, q, r, pull, reverse=True)
    return gains


def follow(system: Linearization, policy: Array) -> Signal:
    """The v that the policy gives in closed loop from x = 0, as (samples, inputs)."""
    _, v = _forward(np.zeros(system.states), system.a, system.b, policy)
    return v


def smooth_step(
    system: Linearization, error: Signal, q: Array, r: Array, pull: Signal, roughness: Array
) -> Signal:
    """The best v if the cost also has roughness (Δ(v − pull))², where v is 0 before the trial.

    The last v becomes further states, and Δv further outputs. They are added sample by sample,
    since a larger copy of a time-varying system would double the memory.
    """
    size = system.states + pull.shape[1]
    matrices = (system.a, system.b, system.c, system.d)
    errors = np.hstack([error, np.diff(pull, axis=0, prepend=0.0)])
    series = (*matrices, errors, q, r, pull, roughness)
    _, gains = _backward_with_steps(np.zeros((size, size + 1)), *series, reverse=True)
    _, v = _forward_with_steps(np.zeros(size), system.a, system.b, gains)
    return v


def _riccati_step(
    cost_to_go: Symbol,
    a: Symbol,
    b: Symbol,
    c: Symbol,
    d: Symbol,
    error: Symbol,
    q: Symbol,
    r: Symbol,
    pull: Symbol,
) -> list[Symbol]:
    """One step of the Riccati recursion, in Joseph's form.

    The cost to go is xᵀ P x + 2 pᵀ x, carried as [P p]. Returns that of one sample earlier, and
    this sample's [K k].
    """
    states, inputs = b.shape
    quadratic = cost_to_go[:, :-1]  # P
    linear = cost_to_go[:, -1]  # p
    q = casadi.diag(q)
    r = casadi.diag(r)

    # The best v makes the cost's gradient zero: hessian v + cross x + gradient = 0.
    pb = quadratic @ b
    hessian = r + d.T @ q @ d + b.T @ pb
    cross = d.T @ q @ c + pb.T @ a
    gradient = b.T @ linear - d.T @ q @ error - r @ pull
    gains = -casadi.solve(hessian, casadi.horzcat(cross, gradient))

    # In closed loop: x⁺, y − error and v − pull, each as a matrix on [x 1].
    next_state = casadi.horzcat(a, casadi.SX(states, 1)) + b @ gains
    residual = casadi.horzcat(c, -error) + d @ gains
    effort = gains - casadi.horzcat(casadi.SX(inputs, states), pull)
    costate = quadratic @ next_state + casadi.horzcat(casadi.SX(states, states), linear)

    # Written as a sum of squares, P stays positive however small r is.
    future_cost = next_state[:, :-1].T @ costate
    error_cost = residual[:, :-1].T @ q @ residual
    effort_cost = effort[:, :-1].T @ r @ effort
    total = future_cost + error_cost + effort_cost

    # One triangle gives both, which keeps P symmetric and saves computing the other.
    symmetric = casadi.triu2symm(casadi.triu(total[:, :-1]))
    return [casadi.horzcat(symmetric, total[:, -1]), gains]


_backward = Scan(_riccati_step)


@Scan
def _backward_with_steps(
    cost_to_go: Symbol,
    a: Symbol,
    b: Symbol,
    c: Symbol,
    d: Symbol,
    errors: Symbol,
    q: Symbol,
    r: Symbol,
    pull: Symbol,
    roughness: Symbol,
) -> list[Symbol]:
    inputs = b.shape[1]
    one = casadi.SX.eye(inputs)
    a = casadi.diagcat(a, casadi.SX(inputs, inputs))
    b = casadi.vertcat(b, one)
    c = casadi.diagcat(c, -one)
    d = casadi.vertcat(d, one)
    return _riccati_step(cost_to_go, a, b, c, d, errors, casadi.vertcat(q, roughness), r, pull)


@Scan
def _forward_with_steps(state: Symbol, a: Symbol, b: Symbol, gains: Symbol) -> list[Symbol]:
    """The state is x and the last v."""
    v = gains @ casadi.vertcat(state, 1)
    x = state[: a.shape[0], :]
    return [casadi.vertcat(a @ x + b @ v, v), v]


@Scan
def _forward(x: Symbol, a: Symbol, b: Symbol, gains: Symbol) -> list[Symbol]:
    """One step of the closed loop. Returns x⁺ and v."""
    v = gains @ casadi.vertcat(x, 1)
    return [a @ x + b @ v, v]
