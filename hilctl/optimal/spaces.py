"""The `[input]` table: inputs that are made of a few parameters θ."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Protocol, TypeAlias

import numpy as np
from msgspec import Meta

from hilctl.errors import InputError
from hilctl.settings import NonNegative, Positive, Table, choose, convert, to_table
from hilctl.signals.limits import Limits
from hilctl.signals.pulses import measure_pulse, pulse_shape
from hilctl.signals.signal import Array, Signal

MAX_ENTRIES = 50_000_000

Function: TypeAlias = Literal[
    "offset", "position", "velocity", "acceleration", "jerk", "snap", "friction"
]


class Space(Protocol):
    names: list[str]
    first: Array
    # The sizes against which a change of θ counts as small or large.
    scale: Array

    def signal(self, theta: Array) -> Signal: ...

    def fit(self, u: Signal) -> Array:
        """The θ of an input, so that a run needs to store only inputs."""

    def jacobian(self, theta: Array) -> Array:
        """∂u/∂θ: a signal for each parameter."""

    def region(self, limits: Limits) -> tuple[Array, Array]:
        """A and b of A θ ≤ b, within which the input meets the limits. Rows are of order one."""


@dataclass(frozen=True)
class Pulse:
    """One pulse from `low`. Its height and width are learned, from these first values."""

    low: float
    height: float
    width: Positive
    start: NonNegative = 0.0

    def space(self, reference: Signal, ts: float, base: Signal) -> Space:
        if base.shape[1] != 1 or base.any():
            raise InputError("a pulse needs one input, and takes the place of [first_input].")
        if self.height <= self.low or not ts <= self.width <= ts * (len(base) - 1) - self.start:
            raise InputError(
                "the pulse must rise above low, last a sample or more, and end within the trial."
            )
        return PulseSpace(self, ts, len(base))


class PulseSpace:
    def __init__(self, pulse: Pulse, ts: float, samples: int) -> None:
        self._low, self._start = pulse.low, ts * round(pulse.start / ts)
        self._ts, self._samples = ts, samples
        self.names = ["height", "width"]
        self.first = np.array([pulse.height, pulse.width])
        self.scale = np.array([pulse.height - pulse.low, 2 * pulse.width])

    def signal(self, theta: Array) -> Signal:
        shape = pulse_shape(self._start, theta[1], self._ts, self._samples)
        return np.where(shape == 1, theta[0], self._low + (theta[0] - self._low) * shape)

    def fit(self, u: Signal) -> Array:
        return np.array(measure_pulse(u, self._low, self._ts) or self.first)

    def jacobian(self, theta: Array) -> Array:
        shape = pulse_shape(self._start, theta[1], self._ts, self._samples)
        edge = np.arange(self._samples)[:, None] == int((self._start + theta[1]) / self._ts)
        return np.array([shape, edge * (theta[0] - self._low) / self._ts])

    def region(self, limits: Limits) -> tuple[Array, Array]:
        """It also stays a pulse: above `low`, at least a sample wide, and within the trial."""
        a, b = limits.pulse_region()
        sides = np.array([[-1, 0], [0, -1], [0, 1]]) / self.scale
        longest = self._ts * (self._samples - 1) - self._start
        corner = [[self._low + 1e-3 * self.scale[0], 0], [0, self._ts], [0, longest]]
        return np.vstack([a, sides]), np.append(b, (sides * corner).sum(axis=1))


@dataclass(frozen=True)
class Basis:
    """A sum of functions of the reference, and of cubic B-splines in time, for each input."""

    functions: list[Function] = field(default_factory=list)
    splines: Annotated[int, Meta(ge=0, le=500)] = 0
    coefficients: dict[str, float] = field(default_factory=dict)

    def space(self, reference: Signal, ts: float, base: Signal) -> Space:
        if 0 < self.splines < 4 or not (self.functions or self.splines):
            raise InputError("give some functions, or at least 4 splines.")
        (samples, inputs), outputs = base.shape, reference.shape[1]
        if (len(self.functions) * outputs + self.splines) * inputs * base.size > MAX_ENTRIES:
            raise InputError(f"the basis is limited to {MAX_ENTRIES:,} numbers in all.")
        shapes = {}
        for name in self.functions:
            for j, column in enumerate(_function(name, reference, ts).T, start=1):
                shapes[name if outputs == 1 or name == "offset" else f"{name}{j}"] = column
        shapes |= {f"spline{i}": column for i, column in enumerate(_splines(self.splines, samples))}
        columns = {
            name if inputs == 1 else f"u{i + 1}_{name}": np.outer(column, np.eye(inputs)[i])
            for i in range(inputs)
            for name, column in shapes.items()
        }
        if unknown := set(self.coefficients) - set(columns):
            raise InputError(f'coefficients has "{min(unknown)}", which is not in the basis.')
        return BasisSpace(columns, self.coefficients, ts, base)


class BasisSpace:
    """u = base + Φ θ."""

    def __init__(
        self, columns: Mapping[str, Signal], first: Mapping[str, float], ts: float, base: Signal
    ) -> None:
        self._phi, self._ts, self._base = np.array(list(columns.values())), ts, base
        self.names = list(columns)
        self.first = np.array([first.get(name, 0.0) for name in columns])
        sizes = np.abs(self._phi).max(axis=(1, 2))
        self.scale = 1 / np.where(sizes > 0, sizes, 1.0)

    def signal(self, theta: Array) -> Signal:
        return self._base + np.tensordot(theta, self._phi, 1)

    def fit(self, u: Signal) -> Array:
        columns = self._phi.reshape(len(self._phi), -1).T * self.scale
        return self.scale * np.linalg.lstsq(columns, (u - self._base).ravel())[0]

    def jacobian(self, theta: Array) -> Array:
        return self._phi

    def region(self, limits: Limits) -> tuple[Array, Array]:
        rates = np.diff(self._phi, axis=1) / self._ts, np.diff(self._base, axis=0) / self._ts
        sides = [
            (limits.u_max, 1, self._phi, self._base),
            (limits.u_min, -1, self._phi, self._base),
            (limits.u_rate, 1, *rates),
            (limits.u_rate and np.negative(limits.u_rate), -1, *rates),
        ]
        a, b = [np.zeros((0, len(self._phi)))], [np.zeros(0)]
        for bound, sign, phi, base in sides:
            if bound is not None:
                size = sign * (np.abs(bound).max() or 1.0)
                a.append(phi.reshape(len(phi), -1).T / size)
                b.append((np.asarray(bound) - base).ravel() / size)
        return np.vstack(a), np.concatenate(b)


_KINDS: dict[str, type[Pulse | Basis]] = {"pulse": Pulse, "basis": Basis}


def build_input(table: Mapping[str, Any]) -> Pulse | Basis:
    cls, settings = choose(table, _KINDS, "input")
    return convert(settings, cls, "input")


def resolve_input(table: Mapping[str, Any]) -> Table:
    settings = to_table(build_input(table)) if table else {}
    return {**table, **settings}


def _function(name: Function, reference: Signal, ts: float) -> Signal:
    if name == "offset":
        return np.ones((len(reference), 1))
    order = {"position": 0, "acceleration": 2, "jerk": 3, "snap": 4}.get(name, 1)
    for _ in range(order):
        reference = np.gradient(reference, ts, axis=0)
    if name == "friction":  # the rounding error of a reference at rest has no sign
        return np.sign(reference) * (np.abs(reference) > 1e-9 * np.abs(reference).max())
    return reference


def _splines(count: int, samples: int) -> Array:
    from scipy.interpolate import BSpline

    if not count:
        return np.zeros((0, samples))
    knots = np.pad(np.linspace(0, 1, count - 2), 3, mode="edge")
    return BSpline.design_matrix(np.linspace(0, 1, samples), knots, 3).toarray().T
