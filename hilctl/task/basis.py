"""The `[input]` that is a weighted sum of basis functions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from msgspec import Meta

from hilctl.errors import InputError
from hilctl.signals.signal import Array, Signal
from hilctl.task.horizon import Horizon
from hilctl.task.limit_set import LimitSet
from hilctl.task.space import MAX_ENTRIES, Space
from hilctl.task.terms import Function, Term, function_of, terms_of

_COUPLING = 1e-5  # how much less a fit would rather use one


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
        functions = {name: function_of(name, reference, ts, horizon) for name in self.functions}
        terms = terms_of(self.functions, inputs, outputs)
        columns = {}
        for i, unit in enumerate(np.eye(inputs)):
            for term in (term for term in terms if term.input == i):
                values = functions[term.function][:, term.output]
                columns[term.name(inputs, outputs)] = np.outer(values, unit)
            prefix = "" if inputs == 1 else f"u{i + 1}_"
            for number, values in enumerate(splines(self.splines, samples)):
                columns[f"{prefix}spline{number}"] = np.outer(values, unit)
        if unknown := set(self.coefficients) - set(columns):
            raise InputError(f'coefficients has "{min(unknown)}", which is not in the basis.')
        return BasisSpace(
            columns, self.coefficients, base, {t.name(inputs, outputs): t for t in terms}
        )


class BasisSpace:
    """u = base + Φ θ, where Φ has the shape (parameters, samples, inputs)."""

    is_linear = True
    secants: Array | None = None

    def __init__(
        self,
        columns: Mapping[str, Signal],
        first: Mapping[str, float],
        base: Signal,
        terms: Mapping[str, Term],
    ) -> None:
        self._phi = np.array(list(columns.values()))
        self._base = base
        self.names = list(columns)
        self.terms = [terms.get(name) for name in columns]
        self.first = np.array([first.get(name, 0.0) for name in columns])
        sizes = np.abs(self._phi).max(axis=(1, 2))
        self.scale = 1 / np.where(sizes > 0, sizes, 1.0)
        self.before = self.signal(self.first)[0]

    def signal(self, theta: Array) -> Signal:
        return self._base + np.tensordot(theta, self._phi, 1)

    def fit(self, u: Signal) -> Array:
        """Where two outputs move alike, their terms are one. The input's own then takes it all."""
        matrix = self._phi.reshape(len(self._phi), -1).T
        scale = self.scale * self._preference
        return scale * np.linalg.lstsq(matrix * scale, (u - self._base).ravel(), rcond=1e-13)[0]

    @property
    def _preference(self) -> Array:
        return np.array(
            [
                _COUPLING if t and t.function != "offset" and t.input != t.output else 1.0
                for t in self.terms
            ]
        )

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


def splines(count: int, samples: int) -> Array:
    """(count, samples): cubic B-splines with evenly spaced knots."""
    from scipy.interpolate import BSpline

    if not count:
        return np.zeros((0, samples))
    knots = np.pad(np.linspace(0, 1, count - 2), 3, mode="edge")
    return BSpline.design_matrix(np.linspace(0, 1, samples), knots, 3).toarray().T
