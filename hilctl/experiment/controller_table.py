"""The `[controller]` table."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.linalg

from hilctl.errors import InputError, located
from hilctl.experiment.model_table import open_model
from hilctl.models.feedback import Feedback, Injection
from hilctl.models.linear import LinearModel
from hilctl.models.model import Model, per_channel
from hilctl.models.realization import tustin
from hilctl.settings import NonNegative, PerChannel, Positive, choose, convert
from hilctl.signals.signal import Array

_KINDS = dict.fromkeys(("tf", "zpk", "ss", "mat", "pid"))
_NOT_FOR_CONTROLLERS = ("x0", "u0", "y0", "delay")


@dataclass(frozen=True)
class _Placement:
    inject: Injection = "input"


@dataclass(frozen=True)
class _Pid:
    """kp + ki/s + kd s/(filter_time s + 1) on each channel."""

    ts: Positive
    kp: PerChannel = 0.0
    ki: PerChannel = 0.0
    kd: PerChannel = 0.0
    filter_time: NonNegative | list[NonNegative] = 0.0

    def build(self, channels: int) -> LinearModel:
        names = "kp", "ki", "kd", "filter_time"
        gains = np.array([per_channel(getattr(self, name), name, channels) for name in names])
        if not gains[:3].any():
            raise InputError("give at least one of kp, ki and kd.")
        matrices = zip(*(self._channel(*each) for each in gains.T), strict=True)
        return LinearModel(*(scipy.linalg.block_diag(*each) for each in matrices), ts=self.ts)

    def _channel(self, kp: float, ki: float, kd: float, filter_time: float) -> list[Array]:
        """Tustin's s = 2 (z − 1) / (ts (z + 1)), term by term. A term that is off has no pole."""
        span = 2 * filter_time + self.ts
        pole, slope = (2 * filter_time - self.ts) / span, 2 * kd / span
        a, c = np.diag([1.0 * bool(ki), pole * bool(kd)]), [[ki * self.ts, slope * (pole - 1)]]
        return [a, np.ones((2, 1)), np.array(c), np.array([[kp + ki * self.ts / 2 + slope]])]


def closed(plant: Model, source: object, folder: Path, ts: float) -> Model:
    """The loop of a plant and a `[controller]`. From Python, a model may stand for the table.

    A discrete controller has the period `ts`, and a continuous one takes the plant's.
    """
    inject: Injection = "input"
    if isinstance(source, Mapping):
        source = dict(source)
        placement = {"inject": source.pop("inject", inject)}
        inject = convert(placement, _Placement, "controller").inject
    controller = _build(source, plant, folder, ts)
    with located("controller"):
        return Feedback(plant, controller, inject).close()


def _build(source: object, plant: Model, folder: Path, ts: float) -> LinearModel:
    if isinstance(source, dict) and source.keys() == {"model"}:
        source = source["model"]
    if isinstance(source, dict):
        continuous = source.get("continuous") or source.get("kind") == "pid"
        source = {"ts": plant.ts if continuous else ts, **source}
        settings = choose(source, _KINDS, "controller")[1]
        if source["kind"] == "pid":
            pid = convert(settings, _Pid, "controller", also=["inject"])
            with located("controller"):
                return pid.build(plant.outputs)
        for key in _NOT_FOR_CONTROLLERS:
            if key in source:
                raise InputError(f"a controller has no {key}. Give that to the [model].")
    model = open_model(source, folder, "controller", ts)
    if (
        not isinstance(model, LinearModel)
        or model.x0.any()
        or any(map(np.any, model.matrices[0][4:]))
    ):
        raise InputError("controller must be a linear model that starts from rest.")
    with located("controller"):
        matrices = (model.a, model.b, model.c, model.d)
        if model.unsampled is not None:
            matrices = tustin(*model.unsampled, model.c, model.d)
    if model.d.shape == (1, 1) and plant.inputs == plant.outputs:  # the same on each channel
        a, b, c, d = (np.kron(np.eye(plant.inputs), matrix) for matrix in matrices)
        matrices = a, b, c, d
    return LinearModel(*matrices, ts=model.ts)
