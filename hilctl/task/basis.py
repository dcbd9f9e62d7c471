"""The `[input]` that is a weighted sum of basis functions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Literal, TypeAlias

import numpy as np
from msgspec import Meta

from hilctl.errors import InputError
from hilctl.signals.signal import Array, Signal
from hilctl.task.horizon import Horizon
from hilctl.task.limit_set import LimitSet
from hilctl.task.space import MAX_ENTRIES, Space

Function: TypeAlias = Literal[
    "offset", "position", "velocity", "acceleration", "jerk", "snap", "friction"
]
_DERIVATIVES = {"position": 0, "velocity": 1, "acceleration": 2, "jerk": 3, "snap": 4}
_STILL = 1e-9  # of the top speed: the rounding error of a reference at rest has no sign


@dataclass(frozen=True)
class Basis:
    """A sum of functions of the reference, and of cubic B-splines in time, for each input."""

    functions: list[Function] = field(default_factory=list)
    splines: Annotated[int, Meta(ge=0, le=500)] = 0
    coefficients: dict[str, float] = field(default_factory=dict)

    def space(self, reference: Signal, ts: float, horizon: Horizon, base: Signal) -> Space:
        if 0 < self.splines < 4 or not (self.functions or self.splines):
            raise InputError("give some functions, or at least 4 splines.")
        samples, inputs = base.shape
        outputs = reference.shape[1]
        if (len(self.functions) * outputs + self.splines) * inputs * base.size > MAX_ENTRIES:
            raise InputError(f"the basis is limited to {MAX_ENTRIES:,} numbers in all.")
        shapes = {}
        for name in self.functions:
            for j, column in enumerate(function_of(name, reference, ts, horizon).T, start=1):
                shapes[name if outputs == 1 or name == "offset" else f"{name}{j}"] = column
        shapes |= {f"spline{i}": column for i, column in enumerate(splines(self.splines, samples))}
        columns = {
            name if inputs == 1 else f"u{i + 1}_{name}": np.outer(column, np.eye(inputs)[i])
            for i in range(inputs)
            for name, column in shapes.items()
        }
        if unknown := set(self.coefficients) - set(columns):
            raise InputError(f'coefficients has "{min(unknown)}", which is not in the basis.')
        return BasisSpace(columns, self.coefficients, base)


class BasisSpace:
    """u = base + Φ θ, where Φ has the shape (parameters, samples, inputs)."""

    secants: Array | None = None

    def __init__(
        self, columns: Mapping[str, Signal], first: Mapping[str, float], base: Signal
    ) -> None:
        self._phi = np.array(list(columns.values()))
        self._base = base
        self.names = list(columns)
        self.first = np.array([first.get(name, 0.0) for name in columns])
        sizes = np.abs(self._phi).max(axis=(1, 2))
        self.scale = 1 / np.where(sizes > 0, sizes, 1.0)
        self.before = self.signal(self.first)[0]

    def signal(self, theta: Array) -> Signal:
        return self._base + np.tensordot(theta, self._phi, 1)

    def fit(self, u: Signal) -> Array:
        columns = self._phi.reshape(len(self._phi), -1).T * self.scale
        return self.scale * np.linalg.lstsq(columns, (u - self._base).ravel())[0]

    def jacobian(self, theta: Array) -> Array:
        return self._phi

    def region(self, limits: LimitSet) -> tuple[Array, Array]:
        least, greatest = limits.input_range(len(self._base))
        steps = np.array([limits.horizon.steps(column) for column in self._phi])
        base_steps = limits.horizon.steps(self._base)
        sides = [
            _rows(self._phi, self._base, greatest),
            _rows(-self._phi, -self._base, -least),
            _rows(steps, base_steps, limits.step),
            _rows(-steps, -base_steps, limits.step),
        ]
        return np.vstack([a for a, _ in sides]), np.concatenate([b for _, b in sides])


def _rows(phi: Array, base: Signal, bound: Array) -> tuple[Array, Array]:
    """Of base + phi θ ≤ bound, wherever the bound is finite and θ has a say."""
    bound = np.broadcast_to(bound, base.shape)
    kept = np.isfinite(bound) & phi.any(axis=0)
    sizes = np.abs(bound).max(axis=0, where=kept, initial=0.0)
    sizes = np.where(sizes > 0, sizes, 1.0)
    return (phi / sizes)[:, kept].T, ((bound - base) / sizes)[kept]


def function_of(name: Function, reference: Signal, ts: float, horizon: Horizon) -> Signal:
    if name == "offset":
        return np.ones((len(reference), 1))
    if name == "friction":
        speed = horizon.slope(reference)
        return np.sign(speed) * (np.abs(speed) > _STILL * np.abs(speed).max(axis=0))
    for _ in range(_DERIVATIVES[name]):
        reference = horizon.slope(reference) / ts
    return reference


def splines(count: int, samples: int) -> Array:
    """(count, samples): cubic B-splines with evenly spaced knots."""
    from scipy.interpolate import BSpline

    if not count:
        return np.zeros((0, samples))
    knots = np.pad(np.linspace(0, 1, count - 2), 3, mode="edge")
    return BSpline.design_matrix(np.linspace(0, 1, samples), knots, 3).toarray().T
