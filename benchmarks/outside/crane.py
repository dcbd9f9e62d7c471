"""A trolley's set point to its load's position (m) and the rope's angle (rad). The load swings.

The physics is that of MuJoCo, from Google DeepMind. Every value of the crane is assumed.
"""

import numpy as np
from machines.linear import Array

from outside.machine import Machine, unmodelled

SAMPLES, TS, SUBSTEPS, ROPE = 400, 0.02, 4, 1.5
# From 0 to 1, with four derivatives that vanish at both ends.
SHAPE = np.polynomial.Polynomial([0, 0, 0, 0, 0, 126, -420, 540, -315, 70])
WORLD = f"""
<mujoco>
  <option timestep="{TS / SUBSTEPS}" integrator="implicitfast"/>
  <default><geom contype="0" conaffinity="0"/></default>
  <worldbody>
    <body>
      <joint name="x" type="slide" axis="1 0 0" damping="20" frictionloss="10"/>
      <geom size=".1" mass="30"/>
      <body>
        <joint axis="0 -1 0" damping="0.05"/>
        <geom size=".02" pos="0 0 -{ROPE}" mass="20"/>
      </body>
    </body>
  </worldbody>
  <actuator><position joint="x" kp="8000" kv="800" forcerange="-600 600"/></actuator>
</mujoco>
"""


def crane(seed: int, distance: float = 1.5, duration: float = 3.5) -> Machine:
    import mujoco

    world = mujoco.MjModel.from_xml_string(WORLD)
    s = np.clip((np.arange(SAMPLES) * TS - 1) / duration, 0, 1)
    path = SHAPE * distance
    acceleration = path.deriv(2)(s) / duration**2
    r = np.c_[path(s), -np.arctan(acceleration / 9.81)]

    def simulate(u: Array) -> list[list[float]]:
        data, y = mujoco.MjData(world), []
        for point in u:
            trolley, angle = data.qpos
            y.append([trolley + ROPE * np.sin(angle), angle])
            data.ctrl[:] = point
            mujoco.mj_step(world, data, SUBSTEPS)
        return y

    return unmodelled(
        seed, simulate, r, ts=TS, probe=0.05, noise=3e-4, limits=(-0.5, 2.5), first_input=r[:, 0]
    )
