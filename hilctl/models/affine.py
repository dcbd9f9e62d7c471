"""Time-varying piecewise affine models."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import casadi
import numpy as np
from numpy.typing import ArrayLike

from hilctl.errors import InputError, located
from hilctl.models.dynamics import Dynamics
from hilctl.models.equations import Constraint
from hilctl.models.linearization import Linearization
from hilctl.models.model import Model
from hilctl.models.partition import Partition, constant, location_index, select
from hilctl.models.scan import Symbol
from hilctl.settings import Table
from hilctl.signals.signal import Array, Signal, as_array


@dataclass(frozen=True)
class AffineLocation:
    """x⁺ = a x + b u + b_r r + f and y = c x + d u + d_r r + g, where r is the reference.

    An array with one more axis in front holds a value for each sample.
    """

    a: ArrayLike
    b: ArrayLike
    c: ArrayLike
    d: ArrayLike = 0.0
    f: ArrayLike = 0.0
    g: ArrayLike = 0.0
    b_r: ArrayLike = 0.0
    d_r: ArrayLike = 0.0
    signatures: ArrayLike = ()


class Matrices(NamedTuple):
    """A location's coefficients, checked: each has a value for every sample, or one for all."""

    a: Array
    b: Array
    c: Array
    d: Array
    f: Array
    g: Array
    b_r: Array
    d_r: Array

    @property
    def linear(self) -> Linearization:
        return Linearization(self.a, self.b, self.c, self.d)

    def drift(self, reference: Signal) -> Array:
        """F(k): what moves the state besides the state and the input."""
        return self.f + apply(self.b_r, reference)

    def bias(self, reference: Signal) -> Signal:
        """G(k): the same for the output."""
        return self.g + apply(self.d_r, reference)


class PiecewiseAffineModel(Model):
    """Affine dynamics in each location; `hyperplanes` and `offsets` give the signatures."""

    def __init__(
        self,
        locations: Sequence[AffineLocation],
        hyperplanes: ArrayLike = (),
        offsets: ArrayLike = (),
        *,
        ts: float,
        x0: ArrayLike | None = None,
        constraints: Constraint | None = None,
    ) -> None:
        if not locations:
            raise InputError("a piecewise affine model needs at least one location.")
        states, inputs, outputs = _dimensions(locations[0])
        self._describe(np.zeros(states) if x0 is None else x0, ts, None)
        if self.states != states:
            raise InputError(f"x0 has {self.states} elements, but a has {states} rows.")
        self.matrices: list[Matrices] = []
        for q, location in enumerate(locations):
            if len(locations) == 1:
                self.matrices.append(_shape(location, states, inputs, outputs))
                continue
            with located(f"location {q}"):
                self.matrices.append(_shape(location, states, inputs, outputs))
        signatures = [location.signatures for location in locations]
        self.partition = Partition(hyperplanes, offsets, signatures, states, inputs)
        lengths = sorted({len(m) for matrices in self.matrices for m in matrices} - {1})
        if len(lengths) > 1:
            raise InputError(
                f"the time-varying matrices differ in their number of samples: {lengths}."
            )
        if lengths and self.is_linear:
            raise InputError("a linear model's matrices have two axes; use a piecewise affine one.")
        self._constrain(constraints)

    @property
    def inputs(self) -> int:
        return self.matrices[0].d.shape[2]

    @property
    def outputs(self) -> int:
        return self.matrices[0].d.shape[1]

    @cached_property
    def dynamics(self) -> Dynamics:  # type: ignore[override]
        return self._graphs[0]

    @property
    def branches(self) -> Any:
        """branches(x, u, w) gives x⁺ and y with a column for each location, active or not."""
        return self._graphs[1]

    @cached_property
    def _graphs(self) -> tuple[Dynamics, Any]:
        """Built when first asked for, which for a linear model may be never."""
        return _closed_form(self.matrices, self.partition)

    def own_table(self) -> Table:
        locations = [
            {name: (m[0] if len(m) == 1 else m).tolist() for name, m in matrices._asdict().items()}
            | {"signatures": signatures.astype(int).tolist()}
            for matrices, signatures in zip(self.matrices, self.partition.signatures, strict=True)
        ]
        return {
            "kind": "pwa",
            "locations": locations,
            "hyperplanes": np.hstack([self.partition.on_state, self.partition.on_input]).tolist(),
            "offsets": self.partition.offsets.tolist(),
            "x0": self.x0.tolist(),
            "ts": self.ts,
        }


def apply(matrices: Array, vectors: Array) -> Array:
    """A matrix times a vector at each sample."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def _dimensions(location: AffineLocation) -> tuple[int, int, int]:
    a, b, c = (as_array(getattr(location, name), name) for name in "abc")
    return (
        a.shape[-1] if a.ndim else 1,
        b.shape[-1] if b.ndim > 1 else 1,
        c.shape[-2] if c.ndim > 1 else 1,
    )


def _shape(location: AffineLocation, n: int, m: int, p: int) -> Matrices:
    shapes = [(n, n), (n, m), (p, n), (p, m), (n,), (p,), (n, p), (p, p)]
    checked = []
    for name, shape in zip(Matrices._fields, shapes, strict=True):
        array = as_array(getattr(location, name), name)
        is_vector = len(shape) == 1 or 1 in shape
        if array.ndim == 0 and array == 0:
            array = np.zeros(shape)
        elif array.ndim < 2 and is_vector and array.size == np.prod(shape):
            array = array.reshape(shape)
        if array.shape == shape:
            array = array[None]
        if array.shape[1:] != shape or array.size == 0:
            raise InputError(
                f"{name} must have the shape {shape}, not {array.shape}: "
                f"the model has {n} states, {m} inputs and {p} outputs."
            )
        checked.append(array)
    return Matrices(*checked)


def _closed_form(locations: Sequence[Matrices], partition: Partition) -> tuple[Dynamics, Any]:
    (outputs, inputs), states = locations[0].d.shape[1:], locations[0].a.shape[-1]
    x, u = casadi.SX.sym("x", states), casadi.SX.sym("u", inputs)
    r = casadi.SX.sym("r", outputs)
    scheduled: list[tuple[Symbol, Array]] = []

    def symbol(series: Array) -> Symbol:
        series = series.reshape(*series.shape[:2], -1)
        if len(series) == 1:
            return constant(series[0])
        matrix = casadi.SX.sym("m", *series.shape[1:])
        scheduled.append((casadi.vec(matrix.T), series.reshape(len(series), -1)))
        return matrix

    following, y = [], []
    for matrices in locations:
        a, b, c, d, f, g, b_r, d_r = map(symbol, matrices)
        following.append(casadi.densify(a @ x + b @ u + b_r @ r + f))
        y.append(casadi.densify(c @ x + d @ u + d_r @ r + g))

    w = casadi.vertcat(casadi.SX.sym("k"), r, *(symbols for symbols, _ in scheduled))
    selectors = partition.selectors(x, u)
    results = [select(selectors, following), select(selectors, y), location_index(selectors)]
    step = casadi.Function("model", [x, u, w, casadi.SX(0, 1)], results)
    branches = casadi.Function("branches", [x, u, w], [casadi.hcat(following), casadi.hcat(y)])
    table = np.hstack([values for _, values in scheduled]) if scheduled else None
    return Dynamics(step, table), branches
