"""Recursions along a trial, at compiled speed and without a compiler.

Every O(N) sweep in hilctl is a `Scan`: one step is written as matrix algebra on CasADi symbols,
and CasADi's virtual machine repeats it over chunks of samples.
"""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import casadi
import numpy as np

from hilctl.signals.signal import Array

Symbol: TypeAlias = Any
_Shape: TypeAlias = tuple[int, ...]

# Long enough to hide Python's share, short enough to build at once and to stay in the cache.
_CHUNK = 160


class Scan:
    """`body(carry, *items)` returns `(next carry, *outputs)`; it is traced once for each shape."""

    def __init__(self, body: Callable[..., Sequence[Symbol]]) -> None:
        self._body = body
        self._traced: dict[tuple[_Shape, ...], tuple[Any, list[_Shape]]] = {}

    def __call__(self, start: Array, *series: Array, reverse: bool = False) -> list[Array]:
        """Run from the carry `start`, and return the last carry and each output's series.

        A series has a sample on each row of its first axis; one with a single row is constant.
        """
        shapes = (start.shape, *(item.shape[1:] for item in series))
        if shapes not in self._traced:
            self._traced[shapes] = self._trace(shapes)
        function, result_shapes = self._traced[shapes]

        length = max(map(len, series))
        results = [np.empty((length, *shape)) for shape in result_shapes]
        order = slice(None, None, -1 if reverse else 1)

        carry = np.append(start, 0.0)  # the spare element keeps an empty carry legal
        carries = np.empty((_CHUNK, carry.size))
        inputs, slots = _packed(shapes[1:])
        outputs, sources = _packed(result_shapes)
        varying = []
        for slot, item in zip(slots, series, strict=True):
            if len(item) == 1:
                slot[:] = item
            else:
                varying.append((slot, item[order]))
        targets = [(source, item[order]) for source, item in zip(sources, results, strict=True)]

        buffer, evaluate = function.buffer()
        for index, (argument, result) in enumerate([(carry, carries), (inputs, outputs)]):
            buffer.set_arg(index, argument.data)
            buffer.set_res(index, result.data)
        for first in range(0, length, _CHUNK):
            count = min(_CHUNK, length - first)
            for slot, item in varying:
                slot[:count] = item[first : first + count]
            evaluate()
            for source, item in targets:
                item[first : first + count] = source[:count]
            carry[:] = carries[count - 1]
        return [carry[:-1].reshape(start.shape), *results]

    def _trace(self, shapes: Sequence[_Shape]) -> tuple[Any, list[_Shape]]:
        flat = [casadi.SX.sym("v", math.prod(shape)) for shape in shapes]
        spare = casadi.SX.sym("spare")
        carry, *results = map(casadi.SX, self._body(*map(_unflatten, flat, shapes)))
        step = casadi.Function(
            "step",
            [casadi.vertcat(flat[0], spare), casadi.vertcat(*flat[1:], casadi.SX.sym("spare"))],
            [casadi.vertcat(_flatten(carry), 0.0), casadi.vertcat(*map(_flatten, results), 0.0)],
            {"cse": True},
        )
        result_shapes = [r.shape[:1] if r.shape[1] == 1 else r.shape for r in results]
        return step.mapaccum("chunk", _CHUNK), result_shapes


class Map:
    """A scan whose samples are independent: `body(*items)` returns the outputs."""

    def __init__(self, body: Callable[..., Sequence[Symbol]]) -> None:
        self._scan = Scan(lambda carry, *items: (carry, *body(*items)))

    def __call__(self, *series: Array) -> list[Array]:
        return self._scan(np.zeros(0), *series)[1:]


def window(series: Array, first: int, count: int) -> Array:
    """`count` samples from `first` on. A constant series stays one row long."""
    return series if len(series) == 1 else series[first : first + count]


def ahead(series: Array, steps: int) -> list[Array]:
    """The series at k, k + 1, …, k + steps, for each k that has them all."""
    return [series[j : len(series) - steps + j] for j in range(steps + 1)]


def jacobian(expression: Symbol, variables: Symbol) -> Symbol:
    """In forward mode: in reverse mode, a NaN on an inactive branch reaches the result."""
    if expression.numel() == 0 or variables.numel() == 0:
        return casadi.SX(expression.numel(), variables.numel())
    return casadi.jtimes(expression, variables, casadi.DM.eye(variables.numel()))


def tangent(expression: Symbol, variables: Symbol, direction: Symbol) -> Symbol:
    """The Jacobian times a direction, without the Jacobian."""
    if expression.numel() == 0 or variables.numel() == 0:
        return casadi.SX(expression.numel(), 1)
    return casadi.jtimes(expression, variables, direction)


def _packed(shapes: Sequence[_Shape]) -> tuple[Array, list[Array]]:
    """One chunk's buffer, and a view into it for each item."""
    edges = [0, *accumulate(map(math.prod, shapes))]
    buffer = np.zeros((_CHUNK, edges[-1] + 1))
    views = [
        buffer[:, low:high].reshape(_CHUNK, *shape)
        for (low, high), shape in zip(pairwise(edges), shapes, strict=True)
    ]
    return buffer, views


# numpy stores by rows and CasADi by columns, hence the transposes.
def _unflatten(flat: Symbol, shape: _Shape) -> Symbol:
    return casadi.reshape(flat, shape[1], shape[0]).T if len(shape) == 2 else flat


def _flatten(matrix: Symbol) -> Symbol:
    return casadi.vec(casadi.densify(matrix).T)
