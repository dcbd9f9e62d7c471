"""A KUKA iiwa under its position servos, whose inputs are the seven joints' set points.

The physics and the arm's description are those of PyBullet, by Erwin Coumans and Yunfei Bai. The
servos' gains and torques, the path, the limits and the sensor's noise are assumed.
"""

import weakref
from collections.abc import Sequence

import numpy as np
from machines.linear import Array

from outside.machine import Machine, move, unmodelled

SAMPLES, RATE, SUBSTEPS, JOINTS = 240, 120, 2, range(7)
HOME = np.array([0, 0.5, 0, -1.2, 0, 0.8, 0])
TRAVEL = np.array([0.8, 0.3, -0.4, 0.5, 0.6, -0.5, 0.9])
SERVOS = {"forces": [320, 320, 176, 176, 110, 40, 40], "positionGains": [0.05] * 7}


def kuka(seed: int, tool: bool = False, size: float = 1.0, duration: float = 1.0) -> Machine:
    """The outputs are the seven angles, or the three coordinates of the `tool`."""
    import pybullet
    import pybullet_data

    world = pybullet.connect(pybullet.DIRECT)
    on = {"physicsClientId": world}
    pybullet.setGravity(0, 0, -9.81, **on)
    description = pybullet_data.getDataPath() + "/kuka_iiwa/model.urdf"
    arm = pybullet.loadURDF(description, useFixedBase=True, **on)
    path = HOME + size * np.outer(move(np.arange(SAMPLES) / RATE, 0.3, duration), TRAVEL)

    def read() -> Sequence[float]:
        if tool:
            return pybullet.getLinkState(arm, JOINTS[-1], computeForwardKinematics=True, **on)[4]
        return [state[0] for state in pybullet.getJointStates(arm, JOINTS, **on)]

    def place(angles: Array) -> Sequence[float]:
        for joint in JOINTS:
            pybullet.resetJointState(arm, joint, angles[joint], 0, **on)
        return read()

    def simulate(u: Array) -> list[Sequence[float]]:
        place(path[0])
        y, mode = [], pybullet.POSITION_CONTROL
        for point in u:
            y.append(read())
            pybullet.setJointMotorControlArray(arm, JOINTS, mode, point, **SERVOS, **on)
            for _ in range(SUBSTEPS):
                pybullet.stepSimulation(**on)
        return y

    # PyBullet keeps a world's memory until it is disconnected.
    weakref.finalize(simulate, pybullet.disconnect, world)
    r = np.array([place(angles) for angles in path])
    probe, limits = [0.02] * len(JOINTS), (-2.0, 2.0)
    return unmodelled(
        seed, simulate, r, ts=1 / RATE, probe=probe, noise=2e-5, limits=limits, first_input=path
    )


def kuka_tool(seed: int, size: float = 1.0, duration: float = 1.0) -> Machine:
    """Seven set points to the tool's three coordinates, as a laser tracker sees them."""
    return kuka(seed, True, size, duration)
