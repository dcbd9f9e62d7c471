"""Expressions in a model's state and input that a trial must keep at or under 0."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi

from hilctl.models.scan import Map, Symbol, jacobian
from hilctl.signals.signal import Array, Signal


@dataclass(frozen=True, eq=False)
class Expressions:
    """`function(x, u, w, p)` takes the arguments of a model's step, and has a value for a name."""

    names: tuple[str, ...]
    function: Any

    def along(self, x: Array, u: Signal, w: Array, p: Array) -> list[Array]:
        """At each sample: the values, and their Jacobians by the state and by the input."""
        shape = len(u), len(self.names), -1
        values, by_state, by_input = (m.reshape(shape) for m in self._map(x, u, w, p[None]))
        return [values[..., 0], by_state, by_input]

    def with_fixed(self, values: Array, parameters: int) -> "Expressions":
        """For a model that has so many other parameters, and these values of the first built in."""
        x, u, w = (casadi.SX.sym(name, self.function.size1_in(i)) for i, name in enumerate("xuw"))
        arguments = [x, u, w, casadi.SX.sym("p", parameters)]
        results = [self.function(x, u, w, values)]
        return Expressions(self.names, casadi.Function("fixed", arguments, results))

    def __reduce__(self) -> tuple[Any, ...]:
        return Expressions, (self.names, self.function)

    @cached_property
    def _map(self) -> Map:
        def body(x: Symbol, u: Symbol, w: Symbol, p: Symbol) -> list[Symbol]:
            values = self.function(x, u, w, p)
            return [values, jacobian(values, x), jacobian(values, u)]

        return Map(body)
