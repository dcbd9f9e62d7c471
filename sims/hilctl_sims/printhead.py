"""The printhead's truth model: the identified 1 ms plant under its switching PD controller."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import casadi
import numpy as np
from numpy.typing import NDArray

import hilctl

TS = 0.001
VOLTAGE_NOISE = 0.03
POSITION_NOISE = 50e-6
ZEROS = (-5.10, -0.44, 0.16)
POLES = (1.0, 1.0, 0.88 + 0.37j, 0.88 - 0.37j, 0.0)
GAIN = 2.42e-7


@dataclass(frozen=True)
class Controller:
    """A lowpass b z (z + 1) / (z² + a1 z + a2), then a PD law whose gain depends on |e(k−1)|."""

    a1: float = -1.65
    a2: float = 0.70
    b: float = 0.027
    kd: float = 3.0
    kp_low: float = 40.0
    kp_high: float = 160.0
    switch: float = 0.002


@cache
def mechanics() -> hilctl.LinearModel:
    """From the motor's voltage to the head's position in metres."""
    return hilctl.LinearModel.from_zpk(ZEROS, POLES, GAIN, ts=TS)


@cache
def closed_loop(plant: hilctl.LinearModel, controller: Controller) -> hilctl.Model:
    """From (feedforward and voltage noise, measurement noise, reference) to the true position."""
    n, c = plant.states, controller

    def position(k: Any, x: Any, u: Any, p: Any) -> Any:
        return casadi.DM(plant.c) @ x[:n]

    def update(k: Any, x: Any, u: Any, p: Any) -> Any:
        last_error, last_smooth, older_smooth = x[n], x[n + 1], x[n + 2]
        error = u[2] - position(k, x, u, p) - u[1]
        smooth = c.b * (error + last_error) - c.a1 * last_smooth - c.a2 * older_smooth
        kp = casadi.if_else(casadi.fabs(last_error) <= c.switch, c.kp_low, c.kp_high)
        voltage = u[0] + kp * smooth + c.kd * (smooth - last_smooth) / plant.ts
        moved = casadi.DM(plant.a) @ x[:n] + casadi.DM(plant.b) @ voltage
        return [moved, error, smooth, last_smooth]

    return hilctl.Model(update, position, np.zeros(n + 3), plant.ts, inputs=3)


def simulate(
    reference: NDArray[np.float64],
    u: NDArray[np.float64],
    rng: np.random.Generator,
    voltage_noise: float = VOLTAGE_NOISE,
    position_noise: float = POSITION_NOISE,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The measured position, which the controller sees too, and the true one."""
    at_motor, at_encoder = (
        rng.normal(0, size, u.shape) for size in (voltage_noise, position_noise)
    )
    inputs = np.hstack([u + at_motor, at_encoder, reference])
    position = closed_loop(mechanics(), Controller()).simulate(inputs)
    return position + at_encoder, position
