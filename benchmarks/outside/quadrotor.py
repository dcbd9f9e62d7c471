"""A quadrotor's three set points to its three positions, in a figure of eight from hover.

The Hummingbird and its SE(3) controller are those of RotorPy, by Spencer Folk and others.
The path, the limits and the sensor's noise of 1 mm are assumed.
"""

import numpy as np
from machines.linear import Array

from outside.machine import Machine, move, unmodelled

SAMPLES, TS, SUBSTEPS = 175, 0.04, 4
HEIGHT, HOVER_SPEED = 1.5, 469.2
LIMITS = ([-3.0, -3.0, 0.3], [3.0, 3.0, 3.0])


def quadrotor(seed: int, size: float = 1.0, lap: float = 5.0) -> Machine:
    from rotorpy.controllers.quadrotor_control import SE3Control
    from rotorpy.vehicles.hummingbird_params import quad_params
    from rotorpy.vehicles.multirotor import Multirotor

    angle = 2 * np.pi * move(np.arange(SAMPLES) * TS, 0.8, lap)
    eight = np.c_[np.sin(angle), 0.3 * np.sin(2 * angle), 0.15 * (1 - np.cos(angle))]
    r = size * eight + [0, 0, HEIGHT]
    zero, step = np.zeros(3), TS / SUBSTEPS
    # Tolerances this wide make the integrator take each step whole.
    integrator = {"method": "RK23", "first_step": step, "rtol": 1.0, "atol": 1.0}
    craft = Multirotor(quad_params, integrator_kwargs=integrator)
    pilot = SE3Control(quad_params)

    def simulate(u: Array) -> list[Array]:
        state = {
            "x": r[0],
            "v": zero,
            "q": np.array([0, 0, 0, 1.0]),
            "w": zero,
            "wind": zero,
            "rotor_speeds": np.full(4, HOVER_SPEED),
        }
        y = []
        for point in u:
            y.append(state["x"])
            goal = {"x": point, "x_dot": zero, "x_ddot": zero, "yaw": 0, "yaw_dot": 0}
            for _ in range(SUBSTEPS):
                state = craft.step(state, pilot.update(0, state, goal), step)
        return y

    return unmodelled(
        seed, simulate, r, ts=TS, probe=[0.1] * 3, noise=1e-3, limits=LIMITS, first_input=r
    )
