"""Linear models from python-control and scipy.signal."""

import logging
from typing import Any

import numpy as np
import scipy.linalg

from hilctl.errors import InputError
from hilctl.models.linear import LinearModel
from hilctl.models.response import MeasuredModel

_log = logging.getLogger(__name__)


def is_system(candidate: object) -> bool:
    return hasattr(candidate, "dt") and any(hasattr(candidate, a) for a in ("A", "num", "poles"))


def is_response(candidate: object) -> bool:
    return hasattr(candidate, "omega") and hasattr(candidate, "dt")


def from_response(data: Any, ts: float | None = None) -> MeasuredModel:
    """python-control's FRD, whose frequencies are in rad/s and on the last axis."""
    g = data.frdata if hasattr(data, "frdata") else data.fresp
    timing = timing_of(data.dt or 0.0, ts)
    model = MeasuredModel(data.omega / (2 * np.pi), np.moveaxis(g, -1, 0), timing["ts"])
    if data.dt is None:
        _log.warning(
            "The response has dt=None, and is taken as that of the sampled machine. If it is "
            "continuous, give it dt=0, so that the hold's lag is added."
        )
    return model.held() if data.dt == 0 else model


def sampled(
    response: MeasuredModel, period: float | None, continuous: bool | None, name: str
) -> MeasuredModel:
    """`period` is the Ts of the file `name`: 0 for continuous, and -1 for any, as in MATLAB."""
    if continuous is None and period == 0:
        _log.warning(
            f"In {name}, Ts is 0, so the response is taken as continuous, and the hold's lag is "
            "added. If it was measured with the hold, give continuous = false."
        )
    if continuous or (continuous is None and period == 0):
        return response.held()
    if period and period > 0 and not np.isclose(period, response.ts, rtol=1e-6, atol=0):
        raise InputError(
            f"ts = {response.ts:g}, but the response is discrete with a period of {period:g}."
        )
    return response


def from_system(system: Any, ts: float | None = None) -> LinearModel:
    """A system of python-control or scipy.signal. A continuous one needs `ts`."""
    if not is_system(system):
        raise InputError(f"{type(system).__name__} is no linear system of python-control or scipy.")
    timing = timing_of(system.dt or 0.0, ts)
    # In scipy, None means continuous. In python-control it means either, as for a plain gain.
    if system.dt is None and hasattr(system, "isctime") and len(system.poles()):
        _log.warning(
            "The system has dt=None, and is taken as continuous, though python-control simulates "
            "it as discrete. Give it dt=0 if it is continuous, or else its period."
        )
    if hasattr(system, "A"):
        return LinearModel(system.A, system.B, system.C, system.D, **timing)
    if not hasattr(system, "num"):
        return LinearModel.from_zpk(system.zeros, system.poles, system.gain, **timing)
    if isinstance(system.num, np.ndarray) and system.num.dtype != object:  # scipy's: one input
        pairs = [[(num, system.den)] for num in np.atleast_2d(system.num)]
    else:
        pairs = [[*zip(*rows, strict=True)] for rows in zip(system.num, system.den, strict=True)]
    parts = {
        (i, j): LinearModel.from_tf(num, den, **timing)
        for i, row in enumerate(pairs)
        for j, (num, den) in enumerate(row)
        if np.any(num)
    }
    if not parts:
        raise InputError("its gain is 0, so the input has no effect.")
    outputs, inputs = np.eye(len(pairs)), np.eye(len(pairs[0]))
    return LinearModel(
        scipy.linalg.block_diag(*(part.a for part in parts.values())),
        np.vstack([part.b * inputs[j] for (_, j), part in parts.items()]),
        np.hstack([outputs[i][:, None] * part.c for (i, _), part in parts.items()]),
        sum(part.d * np.outer(outputs[i], inputs[j]) for (i, j), part in parts.items()),
        ts=timing["ts"],
    )


def timing_of(own: float | bool, ts: float | None) -> dict[str, Any]:
    """`own` is the system's period: 0 if it is continuous, and True if it does not say."""
    if own is True or own == 0:
        if not ts:
            kind = "has no sample period" if own else "is continuous"
            raise InputError(f"the system {kind}, so give ts.")
        return {"ts": ts, "continuous": not own}
    if ts and not np.isclose(ts, own, rtol=1e-9, atol=0):
        raise InputError(f"ts = {ts:g}, but the system is discrete with a period of {own:g}.")
    return {"ts": float(own), "continuous": False}
