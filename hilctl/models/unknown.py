"""The model of a machine of which nothing is known but its rate and its channels."""

import copy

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
        # The dead time that the user knows of, in whole samples for each input.
        self.lags: Array = np.zeros(inputs)
        if self.probe.min() <= 0:
            raise InputError("probe must be positive.")

    def impulse(self, samples: int, periodic: bool = False) -> Array:
        return np.zeros((samples, self.outputs, self.inputs))

    def with_outputs(self, outputs: int) -> "UnknownModel":
        model = UnknownModel(outputs, self.inputs, self.ts, self.probe)
        return model.delayed(self.lags).about(self.u0, self.y0)

    def delayed(self, lags: Array) -> "UnknownModel":
        """A fraction of a sample is left for the probes to find."""
        moved = copy.copy(self)
        moved.lags = self.lags + np.floor(lags)
        return moved

    def degree(self, samples: int) -> int:
        raise InputError(
            'it needs a model, and this one is unknown. Use "adaptive" or "norm-optimal".'
        )

    def own_table(self) -> Table:
        channels = {"inputs": self.inputs, "outputs": self.outputs}
        delay = {"delay": (self.lags * self.ts).tolist()} if self.lags.any() else {}
        return {"kind": "unknown", "ts": self.ts, "probe": self.probe.tolist(), **channels, **delay}
