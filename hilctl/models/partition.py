"""Hyperplanes, signatures and selector functions: the closed form of a piecewise system."""

from collections.abc import Sequence

import casadi
import numpy as np
from numpy.typing import ArrayLike

from hilctl.errors import InputError
from hilctl.models.dynamics import AMBIGUOUS, NOWHERE
from hilctl.models.scan import Symbol
from hilctl.signals.signal import Array, as_array


class Partition:
    """δ = H(P [x; u] − offsets) with H(0) = 1. A location is active when δ is a signature of it."""

    def __init__(
        self,
        hyperplanes: ArrayLike,
        offsets: ArrayLike,
        signatures: Sequence[ArrayLike],
        states: int,
        inputs: int,
    ) -> None:
        normals = as_array(hyperplanes, "hyperplanes")
        normals = np.atleast_2d(normals) if normals.size else np.zeros((0, states))
        if normals.ndim != 2 or normals.shape[1] not in (states, states + inputs):
            raise InputError(
                f"each hyperplane needs {states} numbers (the states), or {states + inputs} "
                f"(the states, then the inputs), not {normals.shape[-1]}."
            )
        self.on_state: Array = normals[:, :states]
        self.on_input: Array = np.zeros((len(normals), inputs))
        self.on_input[:, : normals.shape[1] - states] = normals[:, states:]
        self.offsets = as_array(offsets, "offsets").ravel()
        if len(self.offsets) != len(normals):
            raise InputError(
                f"{len(normals)} hyperplanes need as many offsets, not {self.offsets.size}."
            )
        self.signatures = [self._check(item, q) for q, item in enumerate(signatures)]

    def selectors(self, x: Symbol, u: Symbol) -> list[Symbol]:
        """K_q for each location: 1 inside it and 0 outside."""
        side = constant(self.on_state) @ x + constant(self.on_input) @ u - self.offsets >= 0
        selectors = []
        for polytopes in self.signatures:
            inside = casadi.SX(0)
            for signature in polytopes:
                match = casadi.SX(1)
                for i, bit in enumerate(signature):
                    match = casadi.logic_and(match, side[i] if bit else casadi.logic_not(side[i]))
                inside = casadi.logic_or(inside, match)
            selectors.append(inside)
        return selectors

    def _check(self, signatures: ArrayLike, q: int) -> Array:
        bits = np.atleast_2d(as_array(signatures, f"location {q}'s signatures"))
        if bits.shape[1:] != self.offsets.shape or not np.isin(bits, (0, 1)).all():
            raise InputError(
                f"each signature of location {q} needs a 0 or a 1 for each of the "
                f"{len(self.offsets)} hyperplanes, not {bits.tolist()}."
            )
        return bits


def select(selectors: Sequence[Symbol], values: Sequence[Symbol]) -> Symbol:
    """Σ K_q · value_q, as a choice rather than a product: 0 · NaN would be NaN."""
    chosen = values[-1]
    for selector, value in zip(selectors[:-1], values[:-1], strict=True):
        chosen = casadi.if_else(selector, value, chosen)
    return chosen


def location_index(selectors: Sequence[Symbol]) -> Symbol:
    active = sum(selectors)
    index = sum(q * selector for q, selector in enumerate(selectors))
    return casadi.if_else(active == 1, index, casadi.if_else(active == 0, NOWHERE, AMBIGUOUS))


def constant(matrix: Array) -> Symbol:
    """A matrix whose zeros cost nothing in a product."""
    return (
        casadi.sparsify(casadi.SX(casadi.DM(matrix))) if matrix.size else casadi.SX(*matrix.shape)
    )
