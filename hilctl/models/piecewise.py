"""Piecewise defined systems, in closed form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from hilctl.errors import InputError, located
from hilctl.models.equations import Constraint, Equation, evaluate
from hilctl.models.model import Model
from hilctl.models.partition import Partition, location_index, select
from hilctl.models.scan import Symbol


@dataclass(frozen=True)
class Location:
    """A Model's two equations, and the signature of each polytope in which they hold."""

    update: Equation
    output: Equation
    signatures: ArrayLike


class PiecewiseModel(Model):
    """Any dynamics in each location. A signature is H(hyperplanes · [x; u] − offsets), H(0) = 1."""

    def __init__(
        self,
        locations: Sequence[Location],
        hyperplanes: ArrayLike,
        offsets: ArrayLike,
        *,
        x0: ArrayLike,
        ts: float,
        parameters: Mapping[str, float] | None = None,
        inputs: int = 1,
        constraints: Constraint | None = None,
    ) -> None:
        if not locations:
            raise InputError("a piecewise model needs at least one location.")
        signatures = [location.signatures for location in locations]

        def equations(k: Symbol, x: Symbol, u: Symbol, p: Mapping[str, Symbol]) -> list[Symbol]:
            partition = Partition(hyperplanes, offsets, signatures, x.numel(), inputs)
            selectors, following, y = partition.selectors(x, u), [], []
            for q, location in enumerate(locations):
                with located(f"location {q}"):
                    following.append(evaluate(location.update, "update", k, x, u, p))
                    y.append(evaluate(location.output, "output", k, x, u, p))
                    if (following[q].shape, y[q].shape) != (following[0].shape, y[0].shape):
                        raise InputError("it must return as many values as location 0.")
            return [select(selectors, following), select(selectors, y), location_index(selectors)]

        self._trace(equations, x0, ts, parameters, inputs)
        self._constrain(constraints)
