"""The values that an `[input]`'s parameters had in a trial."""

import numpy as np

from hilctl.signals.signal import Signal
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
