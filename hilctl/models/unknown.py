"""The model of a machine of which nothing is known but its rate and its channels."""

import numpy as np
from numpy.typing import ArrayLike

from hilctl.errors import InputError
from hilctl.models.model import per_channel
from hilctl.models.response import ResponseModel
from hilctl.settings import Table
from hilctl.signals.signal import Array


class UnknownModel(ResponseModel):
    """It predicts no response. The loop probes the machine, with inputs of up to `probe`."""

    def __init__(self, outputs: int, inputs: int, ts: float, probe: ArrayLike) -> None:
        super().__init__(outputs, inputs, ts)
        self.probe = per_channel(probe, "probe", inputs)
        if self.probe.min() <= 0:
            raise InputError("probe must be positive.")

    def impulse(self, samples: int, periodic: bool = False) -> Array:
        return np.zeros((samples, self.outputs, self.inputs))

    def with_outputs(self, outputs: int) -> "UnknownModel":
        return UnknownModel(outputs, self.inputs, self.ts, self.probe).about(self.u0, self.y0)

    def degree(self, samples: int) -> int:
        raise InputError(
            'it needs a model, and this one is unknown. Use "adaptive" or "norm-optimal".'
        )

    def own_table(self) -> Table:
        channels = {"inputs": self.inputs, "outputs": self.outputs}
        return {"kind": "unknown", "ts": self.ts, "probe": self.probe.tolist(), **channels}
