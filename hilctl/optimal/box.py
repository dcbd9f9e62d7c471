"""Limits as the solvers see them: bounds on signals that are linear in the step v."""

from dataclasses import dataclass

import numpy as np

from hilctl.signals.signal import Array
from hilctl.task.limit_set import LimitSet


@dataclass(frozen=True)
class Box:
    """Each array's first axis is (least, greatest), and an open side is infinite.

    `inputs` (2, samples, inputs) bounds u + v, and `steps` (2, 1, inputs) its change from one
    sample to the next. `outputs` (2, samples, outputs) bounds G v.
    """

    inputs: Array
    steps: Array
    outputs: Array


@dataclass(frozen=True)
class LinearOutputs:
    """The least and the greatest output that a step v may give, as `envelope` + `slope` · G v.

    `envelope` is (2, samples, outputs), and `slope` is (outputs,).
    """

    envelope: Array
    slope: Array

    def room(self, limits: LimitSet, give: Array | float = 0.0) -> Array:
        """(2, samples, outputs): the bounds on G v, if the outputs may pass theirs by `give`."""
        least, greatest = limits.outputs
        bounds = np.array([least - give, greatest + give])[:, None]
        room = (bounds - self.envelope) / self.slope
        return np.where(self.slope > 0, room, room[::-1])
