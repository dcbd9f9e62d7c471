"""Volts to the angle of a DC motor with friction and no feedback. It integrates.

The motor and its converter are the defaults of gym-electric-motor, from Paderborn University. The
load, the encoder of 4,096 counts, its noise, the limits and the move are assumed.
"""

from dataclasses import replace

import numpy as np
from machines.linear import Array

from outside.machine import Machine, move, unmodelled

SAMPLES, TS, SUBSTEPS, SUPPLY = 300, 2e-3, 2, 60
LOAD = {"a": 0.5, "b": 0.01, "c": 1e-5, "j_load": 0.01}


def dc_motor(seed: int, distance: float = 20.0, duration: float = 0.25) -> Machine:
    import gym_electric_motor as gem

    load, step = gem.physical_systems.PolynomialStaticLoad(dict(LOAD)), TS / SUBSTEPS
    world = gem.make("Cont-SC-PermExDc-v0", visualization=(), constraints=(), load=load, tau=step)
    drive = world.unwrapped.physical_system

    def simulate(u: Array) -> Array:
        drive.reset()
        duties = np.repeat(u, SUBSTEPS, axis=0) / SUPPLY
        speeds = [drive.simulate(duty)[0] * drive.limits[0] for duty in duties]
        angles = np.r_[0, np.cumsum(speeds) * step]
        return angles[:-1:SUBSTEPS]

    r = distance * move(np.arange(SAMPLES) * TS, 0.08, duration)
    count = 2 * np.pi / 4096
    return unmodelled(
        seed, simulate, r, ts=TS, probe=4.0, noise=3e-4, resolution=count, limits=(-48.0, 48.0)
    )


def dc_motor_rough(seed: int, distance: float = 20.0, duration: float = 0.25) -> Machine:
    """With a model whose gain is 17% low, and whose time constant is 30 ms in place of 21."""
    machine = dc_motor(seed, distance, duration)
    model = {"kind": "tf", "num": [5.0], "den": [0.03, 1.0, 0.0], "continuous": True, "ts": TS}
    return replace(machine, settings=machine.settings | {"model": model})
