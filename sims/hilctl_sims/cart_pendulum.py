"""A pendulum on a cart under state feedback, stepped by Euler's method as in the thesis."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import casadi

import hilctl

TS = 0.016
GRAVITY = 9.8
FORCE_NOISE = 3.15e-2
POSITION_NOISE = 5e-5
PARAMETERS = {
    "cart_mass": 0.5,
    "pendulum_mass": 0.25,
    "half_length": 0.225,
    "cart_damping": 10.0,
    "pendulum_damping": 0.01,
    "kappa0": 630.0,
    "kappa1": -5900.0,
    "kappa2": 5900.0,
    "kappa3": -3700.0,
    "kappa4": 4300.0,
}


def closed_loop(x: Any, command: Any, disturbance: Any, p: Mapping[str, Any]) -> list[Any]:
    """The next x = [y(k), y(k+1), z(k), z(k+1)], for the pendulum's tip y and the cart z."""
    y, y_next, z, z_next = casadi.vertsplit(x)
    feedback = sum(p[f"kappa{i + 1}"] * x[i] for i in range(4))
    force = p["kappa0"] * command - feedback + disturbance
    mp, h = p["pendulum_mass"], p["half_length"]
    mass = p["cart_mass"] + mp

    sin = (y - z) / (2 * h)
    cos = casadi.sqrt(1 - sin**2)
    z_rate = (z_next - z) / TS
    angle_rate = ((y_next - y) / TS - z_rate) / (2 * h * cos)

    push = force - p["cart_damping"] * z_rate + mp * h * sin * angle_rate**2
    torque = -p["pendulum_damping"] * angle_rate - mp * GRAVITY * h * sin
    inertia = 4 * mass - 3 * mp * cos**2
    z_acceleration = (4 * push - 3 * cos * torque / h) / inertia
    angle_acceleration = 3 * (mass * torque / (mp * h) - cos * push) / (h * inertia)
    y_acceleration = z_acceleration + 2 * h * (cos * angle_acceleration - sin * angle_rate**2)
    return [
        y_next,
        2 * y_next - y + TS**2 * y_acceleration,
        z_next,
        2 * z_next - z + TS**2 * z_acceleration,
    ]


@cache
def truth() -> hilctl.Model:
    """From (the feedforward, a disturbing force) to the tip's position."""
    return hilctl.Model(
        lambda k, x, u, p: closed_loop(x, p["r"] + u[0], u[1], p),
        lambda k, x, u, p: x[0],
        [0.0] * 4,
        TS,
        PARAMETERS,
        inputs=2,
    )
