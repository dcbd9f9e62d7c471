"""The values that an `[input]`'s parameters had in a trial."""

from collections.abc import Mapping

import numpy as np

from hilctl.signals.quantities import quantity
from hilctl.signals.signal import Signal
from hilctl.task.channels import Channels
from hilctl.task.task import Task

_ROUNDING = 1e-6  # of the input's peak


def gains_of(task: Task, plant_u: Signal) -> dict[str, float] | None:
    """None for a free input, and for one that no values give, such as a probe."""
    if task.space is None:
        return None
    u = task.rates.sampled(plant_u)
    theta = task.space.fit(u)
    misfit = np.abs(task.space.signal(theta) - u).max()
    if not misfit <= _ROUNDING * np.abs(u).max():
        return None
    return dict(zip(task.space.names, theta.tolist(), strict=True))


def assignments(gains: Mapping[str, float], channels: Channels, digits: int) -> list[str]:
    """Such as "width = 2.1 ms". A pulse's two values get their units if its input has one."""
    unit = channels.within("u").unit
    units = {"height": unit, "width": "s"} if unit else {}
    return [f"{name} = {quantity(v, units.get(name, ''), digits)}" for name, v in gains.items()]
