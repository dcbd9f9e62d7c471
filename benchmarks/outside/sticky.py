"""A machine tool's axis under PID, with dry friction and a rough model: volts to metres.

A motor of 12 kg drives a table of 8 kg through a spring. It is never reset, so each trial starts
where friction left it after homing. Every value is assumed.
"""

import numpy as np
from machines.linear import Array

from outside.machine import Machine, move

SAMPLES, TS, START, HOMING, COUNT = 1001, 1e-3, 0.05, 300, 1e-6


def sticky(
    seed: int, distance: float = 0.008, duration: float = 0.1, friction: float = 15.0
) -> Machine:
    """No trial repeats and there is no noise, so `motion` is `measure`, and runs a trial too."""
    t = np.arange(SAMPLES) * TS
    r = distance * (move(t, START, duration) - move(t, 0.5, duration))
    position = 1e-3 * np.random.default_rng(seed).uniform()

    def measure(u: Array, trial: int) -> Array:
        nonlocal position
        goals = np.r_[position * (1 - move(t[:HOMING], 0, 0.1)), r]
        y, position = _follow(goals, np.r_[np.zeros(HOMING), u[:, 0]], position, friction)
        return y[HOMING:, None]

    settings = {
        "model": {"kind": "tf", "num": [40.0], "den": [15.0, 0, 0], "continuous": True, "ts": TS},
        "controller": {"kind": "pid", "kp": 3e3, "ki": 4e4, "kd": 60.0, "filter_time": 5e-4},
        "reference": r[:, None],
        "limits": {"u_min": -6.0, "u_max": 6.0},
    }
    return Machine(settings, measure, measure, floor=np.array([COUNT]), probe=np.array([0.5]))


def _follow(goals: Array, u: Array, start: float, friction: float) -> tuple[Array, float]:
    """What the encoder reads, and where the motor ends."""
    motor = table = start
    motor_speed = table_speed = integral = amplifier = before = 0.0
    y = []
    for goal, feedforward in zip(goals, u, strict=True):
        y.append(round(motor, 6))
        error = goal - y[-1]
        integral += TS * error
        volts = 3e3 * error + 4e4 * integral + 6e4 * (error - before) + feedforward
        before = error
        amplifier += 0.79 * (_within(volts, 10) - amplifier)
        spring = 955e3 * (motor - table) + 166 * (motor_speed - table_speed)
        free = 40 * amplifier - spring - 60 * motor_speed
        # Friction stops the motor within this sample, if it is strong enough.
        held = _within(free + 12e3 * motor_speed, friction)
        motor_speed += (free - held) / 12e3
        table_speed += spring / 8e3
        motor += TS * motor_speed
        table += TS * table_speed
    return np.array(y), motor


def _within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
