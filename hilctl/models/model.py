"""The model that every law works from."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self, TypeAlias

import casadi
import numpy as np
from numpy.typing import ArrayLike

from hilctl.errors import HilctlError, InputError, describe, suggest
from hilctl.models import graph
from hilctl.models.dynamics import Dynamics, Trajectory
from hilctl.models.integration import Method, integrate
from hilctl.models.linearization import Linearization
from hilctl.models.scan import Symbol
from hilctl.public import Public
from hilctl.settings import Table
from hilctl.signals.signal import Array, Signal, as_array, as_signal

Equation: TypeAlias = Callable[[Symbol, Symbol, Symbol, Mapping[str, Symbol]], Any]

MAX_STATES = 100


class Model(
    Public, shows="from_continuous x0 ts parameters states inputs outputs simulate with_parameters"
):
    """x(k+1) = update(k, x, u, p) and y(k) = output(k, x, u, p), from x(0) = x0.

    Both functions are called once, with CasADi symbols. `p` maps each parameter's name to its
    symbol, and "r" to the reference at sample k.
    """

    def __init__(
        self,
        update: Equation,
        output: Equation,
        x0: ArrayLike,
        ts: float,
        parameters: Mapping[str, float] | None = None,
        *,
        inputs: int = 1,
    ) -> None:
        def equations(*arguments: Any) -> list[Symbol]:
            return [
                evaluate(update, "update", *arguments),
                evaluate(output, "output", *arguments),
                0,
            ]

        self._trace(equations, x0, ts, parameters, inputs)

    @staticmethod
    def from_continuous(
        derivative: Equation,
        output: Equation,
        x0: ArrayLike,
        ts: float,
        parameters: Mapping[str, float] | None = None,
        *,
        inputs: int = 1,
        method: Method = "rk4",
        substeps: int = 1,
    ) -> "Model":
        """dx/dt = derivative(t, x, u, p) and y = output(t, x, u, p), with u held over a sample."""

        def update(k: Symbol, x: Symbol, u: Symbol, p: Mapping[str, Symbol]) -> Symbol:
            t = casadi.SX.sym("t")
            slope = evaluate(derivative, "derivative", t, x, u, p)
            if slope.shape != x.shape:
                raise InputError(
                    f"the derivative returns {slope.numel()} values, but x0 has {x.numel()}."
                )

            def slope_at(time: Symbol, state: Symbol) -> Symbol:
                return casadi.substitute(slope, casadi.vertcat(t, x), casadi.vertcat(time, state))

            return integrate(slope_at, k * ts, x, ts, method, substeps)

        def sampled(k: Symbol, x: Symbol, u: Symbol, p: Mapping[str, Symbol]) -> Any:
            return output(k * ts, x, u, p)

        return Model(update, sampled, x0, ts, parameters, inputs=inputs)

    @property
    def x0(self) -> Array:
        return self._x0.copy()

    @property
    def ts(self) -> float:
        return self._ts

    @property
    def parameters(self) -> Mapping[str, float]:
        return MappingProxyType(self._parameters)

    @property
    def states(self) -> int:
        return len(self._x0)

    @property
    def inputs(self) -> int:
        return self.dynamics.step.size1_in(1)

    @property
    def outputs(self) -> int:
        return self.dynamics.step.size1_out(1)

    def simulate(self, u: ArrayLike, reference: ArrayLike | None = None) -> Signal:
        """The output for an input. The reference matters only to a model that reads it."""
        u = as_signal(u, "the input", channels=self.inputs)
        if reference is None:
            reference = np.zeros((len(u), self.outputs))
        reference = as_signal(reference, "the reference", channels=self.outputs)
        if len(reference) != len(u):
            raise InputError(f"the input has {len(u)} samples, and the reference {len(reference)}.")
        return self.rollout(u, self.dynamics.schedule(reference)).y

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """The same equations with other values for some parameters."""
        for name in values:
            if name not in self._parameters:
                raise InputError(
                    f'the model has no parameter "{name}". {suggest(name, self._parameters)}'
                )
        changed = copy.copy(self)
        changed._parameters = _numbers({**self._parameters, **values})
        return changed

    # The rest is for hilctl's own use.

    @property
    def parameter_vector(self) -> Array:
        return np.array(list(self._parameters.values()), dtype=float)

    def rollout(self, u: Signal, w: Array) -> Trajectory:
        return self.dynamics.rollout(self._x0, u, w, self.parameter_vector)

    def linearize(self, u: Signal, w: Array) -> Linearization:
        return self.dynamics.jacobians(self.rollout(u, w).x, u, w, self.parameter_vector)

    def to_table(self) -> Table:
        """A `[model]` table that rebuilds this model without the code that made it."""
        return {
            "kind": "traced",
            "step": graph.describe(self.dynamics.step),
            "x0": self._x0.tolist(),
            "ts": self._ts,
            "parameters": dict(self._parameters),
        }

    @staticmethod
    def from_step(step: Any, x0: ArrayLike, ts: float, parameters: Mapping[str, float]) -> "Model":
        model = object.__new__(Model)
        model._describe(x0, ts, parameters)
        if (step.n_in(), step.n_out()) != (4, 3) or step.size1_in(0) != model.states:
            raise InputError("its graph does not fit its x0.")
        model.dynamics = Dynamics(step)
        return model

    def _describe(self, x0: ArrayLike, ts: float, parameters: Mapping[str, float] | None) -> None:
        self._x0 = as_array(x0, "x0").ravel()
        if not 1 <= len(self._x0) <= MAX_STATES:
            raise InputError(f"a model has 1 to {MAX_STATES} states, not {len(self._x0)}.")
        self._ts = check_period(ts)
        self._parameters = _numbers(parameters or {})

    def _trace(
        self,
        equations: Callable[..., Sequence[Symbol]],
        x0: ArrayLike,
        ts: float,
        parameters: Mapping[str, float] | None,
        inputs: int,
    ) -> None:
        """`equations(k, x, u, p)` returns the next state, the output and the location."""
        self._describe(x0, ts, parameters)
        if not isinstance(inputs, int) or not 1 <= inputs <= MAX_STATES:
            raise InputError(f"a model has 1 to {MAX_STATES} inputs, not {inputs!r}.")
        k, x, u = casadi.SX.sym("k"), casadi.SX.sym("x", self.states), casadi.SX.sym("u", inputs)
        values = casadi.SX.sym("p", len(self._parameters))
        named = {name: values[i] for i, name in enumerate(self._parameters)}

        # The reference has a channel for each output, which only calling the equations reveals.
        first_error = None
        for channels in range(1, MAX_STATES + 1):
            r = casadi.SX.sym("r", channels)
            try:
                following, y, location = equations(k, x, u, _Parameters(named, r=r))
            except InputError as error:
                first_error = first_error or error
                if "out of bounds" not in str(error):
                    break
                continue
            if y.numel() == channels:
                if following.numel() != self.states:
                    raise InputError(
                        f"the model's update returns {following.numel()} values, "
                        f"but x0 has {self.states}."
                    )
                arguments = [x, u, casadi.vertcat(k, r), values]
                self.dynamics = Dynamics(
                    casadi.Function("model", arguments, [following, y, location])
                )
                return
        raise first_error or InputError(f"a model has 1 to {MAX_STATES} outputs.")


class _Parameters(dict[str, Symbol]):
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


def check_period(ts: float) -> float:
    if not isinstance(ts, int | float) or not 0 < ts < math.inf:
        raise InputError(f"ts must be a positive number of seconds, not {ts!r}.")
    return float(ts)


def _numbers(parameters: Mapping[str, float]) -> dict[str, float]:
    if "r" in parameters:
        raise InputError('"r" is the reference, so no parameter can have that name.')
    numbers = {}
    for name, value in parameters.items():
        number = as_array(value, f'parameter "{name}"')
        if number.size != 1:
            raise InputError(f'parameter "{name}" must be one number.')
        numbers[name] = number.item()
    return numbers
