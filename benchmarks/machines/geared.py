"""A geared drive with PD on the motor and a sensor on the load, with backlash and friction.

The friction is LuGre's. Its form, and its Coulomb and static levels of 1 and 1.5, are from Canudas
de Wit et al., "A new model for control of systems with friction", 1995.
"""

from functools import partial
from math import exp

import numpy as np

from machines.linear import Array, sampled
from machines.machine import Machine, moves

SAMPLES, TS, NOISE = 1200, 1e-3, 2e-5
SUBSTEPS, DT = 5, 2e-4
KP, KD = 150, 3.5
MOTOR_INERTIA, LOAD_INERTIA = 0.02, 0.03
SHAFT_STIFFNESS, SHAFT_DAMPING = 3000, 2
BRISTLE_STIFFNESS, BRISTLE_DAMPING, STRIBECK_SPEED = 1e4, 10, 0.02
FRICTION_SPREAD = 0.01  # from trial to trial


def geared(seed: int, gap: float = 2e-3) -> Machine:
    """The backlash is ±`gap` radians."""
    rng, r = np.random.default_rng(seed), moves(SAMPLES, TS, (0.1, 0.4, 0.5), (0.65, 0.4, -0.5))
    speed = np.gradient(r, TS, axis=0)

    def simulate(u: Array, trial: int, noisy: bool) -> Array:
        friction = 1 + noisy * rng.normal(0, FRICTION_SPREAD)
        y = _load_angle(np.hstack([u, r, speed]), gap, friction)
        return y + noisy * rng.normal(0, NOISE, y.shape)

    acceleration = np.gradient(speed, TS, axis=0)
    rigid = 0.05 * acceleration + 0.5 * speed + (1.2 + KP * gap) * np.sign(speed)
    model = sampled([1], [0.045, KD, KP], ts=TS)
    measure, motion = partial(simulate, noisy=True), partial(simulate, noisy=False)
    return Machine(TS, r, model, measure, motion, rigid, sensor_noise=NOISE)


def _load_angle(commands: Array, gap: float, friction: float) -> Array:
    motor = speed = load = load_speed = bristle = 0.0
    angles = []
    for feedforward, wanted, wanted_speed in commands.tolist():
        angles.append(load)
        torque = feedforward + KP * (wanted - motor) + KD * (wanted_speed - speed)
        for _ in range(SUBSTEPS):
            twist = motor - load - max(-gap, min(gap, motor - load))
            shaft = SHAFT_STIFFNESS * twist + SHAFT_DAMPING * (speed - load_speed) * (twist != 0)
            level = friction * (1 + 0.5 * exp(-min((speed / STRIBECK_SPEED) ** 2, 50)))
            # The bristles are stiff, so their step is implicit.
            slip = DT * BRISTLE_STIFFNESS * abs(speed) / level
            bend = (bristle + DT * speed) / (1 + slip) - bristle
            bristle += bend
            net = torque - shaft - BRISTLE_STIFFNESS * bristle - BRISTLE_DAMPING * bend / DT
            speed += DT * (net - 0.4 * speed) / MOTOR_INERTIA
            coulomb = 0.2 * max(-1, min(1, load_speed / 0.005))
            load_speed += DT * (shaft - 0.1 * load_speed - coulomb) / LOAD_INERTIA
            motor, load = motor + DT * speed, load + DT * load_speed
    return np.array(angles)[:, None]
