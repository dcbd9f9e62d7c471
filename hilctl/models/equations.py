"""Calling a user's equations on symbols."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import casadi
import numpy as np

from hilctl.errors import HilctlError, InputError, describe, suggest
from hilctl.models.scan import Symbol

Equation: TypeAlias = Callable[[Symbol, Symbol, Symbol, Mapping[str, Symbol]], Any]

Constraint: TypeAlias = Callable[[Symbol, Symbol, Symbol, Mapping[str, Symbol]], Mapping[str, Any]]


class Parameters(dict[str, Symbol]):
    def __missing__(self, name: str) -> Symbol:
        raise InputError(f'the model has no parameter "{name}". {suggest(str(name), self)}')


def evaluate(equation: Equation, name: str, *arguments: Any) -> Symbol:
    """Call a user's equation on symbols, and explain the usual mistakes."""
    try:
        value = equation(*arguments)
        if isinstance(value, list | tuple | np.ndarray):
            value = casadi.vertcat(*value)
        column = casadi.vec(casadi.densify(casadi.SX(value)))
    except HilctlError:
        raise
    except Exception as error:
        text = describe(error).strip().splitlines()[-1]
        if "out of bounds" in str(error).lower():
            hint = "An index is out of bounds: check x0, and give inputs= if there are several."
        else:
            hint = "It gets CasADi symbols: use casadi.if_else for if, and casadi's functions."
        raise InputError(f"the model's {name} failed: {text}\n{hint}") from error
    # math.sin(symbol) does not fail: it turns the symbol into a NaN.
    function = casadi.Function("check", casadi.symvar(column), [column])
    for index in range(function.n_instructions()):
        if function.instruction_id(index) == casadi.OP_CONST and math.isnan(
            function.instruction_constant(index)
        ):
            raise InputError(
                f"the model's {name} holds a NaN. The usual cause is a function from math, "
                "such as math.sin, applied to a symbol: use casadi.sin."
            )
    return column
