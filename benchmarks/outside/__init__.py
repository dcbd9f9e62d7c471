"""Machines whose physics is other people's software, and four of our own.

`MACHINES[name](seed)` makes one, and further arguments give it another move. A simulator is only
imported when its machine is made. `make bench` installs them all.
"""

from collections.abc import Callable, Iterable
from importlib.util import find_spec

from outside import coupled, crane, dc_motor, heater, kuka, quadrotor, reactor, stage, sticky
from outside.machine import Machine

MACHINES: dict[str, Callable[..., Machine]] = {
    "stage": stage.stage,
    "coupled": coupled.coupled,
    "heater": heater.heater,
    "dc_motor": dc_motor.dc_motor,
    "dc_motor_rough": dc_motor.dc_motor_rough,
    "quadrotor": quadrotor.quadrotor,
    "kuka": kuka.kuka,
    "kuka_tool": kuka.kuka_tool,
    "crane": crane.crane,
    "reactor": reactor.reactor,
    "reactor_capped": reactor.reactor_capped,
    "sticky": sticky.sticky,
}
SIMULATORS = {
    "heater": "tclab",
    "dc_motor": "gym_electric_motor",
    "dc_motor_rough": "gym_electric_motor",
    "quadrotor": "rotorpy",
    "kuka": "pybullet",
    "kuka_tool": "pybullet",
    "crane": "mujoco",
}


def available(names: Iterable[str]) -> list[str]:
    """Those whose simulator is installed. It prints a line for each of the others."""
    found = []
    for name in names:
        if name in SIMULATORS and find_spec(SIMULATORS[name]) is None:
            print(f"{name} is skipped: it needs {SIMULATORS[name]}, which `make bench` installs.")
        else:
            found.append(name)
    return found
