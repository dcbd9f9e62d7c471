"""The input and the output at which the recorded machine rests."""

import numpy as np
from scipy.signal import detrend

from hilctl.analysis.identification.candidates import Scales
from hilctl.analysis.identification.records import Record
from hilctl.models.model import Model
from hilctl.settings import Table
from hilctl.signals.signal import Array

_NEGLIGIBLE = 0.05  # of a signal's standard deviation
_CLEARLY_BETTER = 0.8  # of the squared error
_AT_REST = 5  # samples
# In the later half of a record, a ramp gains 0.5 of its last value, and a parabola 0.75.
_RAMP, _PARABOLA = 0.35, 0.62


def find_operating_point(model: Model, records: list[Record], periodic: bool) -> Table:
    """`u0` and `y0` for a model that has none, or nothing if the records lie about the origin."""
    scales, mean = Scales.of(records), np.vstack([record.u for record in records]).mean(axis=0)
    if periodic:
        u0 = np.where(np.abs(mean) < _NEGLIGIBLE * scales.u, 0.0, mean)
        y0 = np.vstack([record.y for record in records]).mean(axis=0)
    else:
        # Any rest will do in the long run, but only the right one explains how a record begins.
        first = records[0].u[:_AT_REST]
        resting = [first[0]] if np.all(np.ptp(first, axis=0) < _NEGLIGIBLE * scales.u) else []
        rests = _balanced(model, records[0], scales) or [0 * mean, *resting, mean]
        tried = [(*_level(model, records, rest, scales), rest) for rest in rests]
        least = min(error for error, _, _ in tried)
        _, y0, u0 = next(each for each in tried if _CLEARLY_BETTER * each[0] <= least)
    if not u0.any() and np.all(np.abs(y0) < _NEGLIGIBLE * scales.y):
        return {}
    return {"u0": np.squeeze(u0).tolist(), "y0": np.squeeze(y0).tolist()}


def _level(model: Model, records: list[Record], u0: Array, scales: Scales) -> tuple[float, Array]:
    """The squared error of starting from rest at `u0`, and the y0 that goes with it."""
    left = [y - model.simulate(u - u0) for u, y in records]
    y0 = np.vstack([each[len(each) // 2 :] for each in left]).mean(axis=0)
    return float(np.mean(((np.vstack(left) - y0) / scales.y) ** 2)), y0


def _balanced(model: Model, record: Record, scales: Scales) -> list[Array]:
    """A machine that integrates rests at one input only: that which leaves no drift unexplained."""
    later, ones = slice(len(record.u) // 2, None), np.ones((len(record.u), 1))
    steps = np.stack([model.simulate(ones * unit) for unit in np.diag(scales.u)], axis=2)[later]
    steps /= scales.y[:, None]
    gained = np.linalg.norm(steps[-1] - steps[0]) / np.linalg.norm(steps[-1])
    if not gained > _RAMP:
        return []
    # A mass may begin with a speed, which says nothing of the force on it.
    trend = "linear" if gained > _PARABOLA else "constant"
    mean = record.u.mean(axis=0)
    left = detrend((record.y - model.simulate(record.u - mean))[later] / scales.y, 0, trend)
    columns = detrend(steps, 0, trend).reshape(-1, model.inputs)
    u0 = mean - scales.u * np.linalg.lstsq(columns, left.ravel(), 1e-3)[0]
    return [np.where(np.abs(u0) < _NEGLIGIBLE**2 * scales.u, 0.0, u0)]
