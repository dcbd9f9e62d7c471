"""The model that every law works from."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, Self

import casadi
import numpy as np
from numpy.typing import ArrayLike

from hilctl.errors import InputError, suggest
from hilctl.models import graph
from hilctl.models.constraints import Expressions
from hilctl.models.dynamics import Dynamics, Trajectory
from hilctl.models.equations import Constraint, Equation, Parameters, evaluate
from hilctl.models.integration import Method, integrate
from hilctl.models.linearization import Linearization
from hilctl.models.scan import Symbol
from hilctl.public import Public
from hilctl.settings import Table
from hilctl.signals.signal import Array, Signal, as_array, as_signal, column_names

MAX_STATES = 100
MAX_LINEAR_STATES = 1000
MAX_CHANNELS = 100
# A nonlinear model is in its steady state once a period changes its output by this share.
_SETTLED, _MOST_PERIODS = 1e-10, 200


class Settled(NamedTuple):
    """The last of so many periods."""

    trajectory: Trajectory
    periods: int
    is_steady: bool


class Loop(Protocol):
    """The feedback that a closed-loop model has built in."""

    @property
    def plant(self) -> "Model": ...

    def effort(
        self, u: Signal, error: Signal, periodic: bool, held: Signal | None = None
    ) -> Signal: ...

    def check_stable(self, loop: "Model") -> None: ...

    def to_table(self, parameters: Mapping[str, float]) -> Table: ...


class Model(
    Public, shows="from_continuous x0 ts parameters states inputs outputs simulate with_parameters"
):
    """x(k+1) = update(k, x, u, p) and y(k) = output(k, x, u, p), from x(0) = x0.

    Both functions are called once, with CasADi symbols. `p` maps each parameter's name to its
    symbol, and "r" to the reference at sample k. `constraints(k, x, u, p)` returns named
    expressions, each of which the predicted trial must keep at or under 0.
    """

    has_states = True  # `dynamics` is the whole model
    is_linear = False  # and time-invariant, so that it has an `impulse` response
    is_measured = False
    # A lag of the impulse response under this share of its peak is no answer to the input yet.
    negligible = 0.0
    constraints: Expressions | None = None
    feedback: Loop | None = None
    # What a closed loop predicts of its effort: another output, or a linear model of its own.
    effort: "Expressions | Model | None" = None
    # One that was given a delay or an operating point as a graph: the original, and those keys.
    made_of: "tuple[Model, Table] | None" = None
    _u0: Array | None = None
    _y0: Array | None = None

    def __init__(
        self,
        update: Equation,
        output: Equation,
        x0: ArrayLike,
        ts: float,
        parameters: Mapping[str, float] | None = None,
        *,
        inputs: int = 1,
        constraints: Constraint | None = None,
    ) -> None:
        def equations(*arguments: Any) -> list[Symbol]:
            return [
                evaluate(update, "update", *arguments),
                evaluate(output, "output", *arguments),
                0,
            ]

        self._trace(equations, x0, ts, parameters, inputs)
        self._constrain(constraints)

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
        constraints: Constraint | None = None,
    ) -> "Model":
        """dx/dt = derivative(t, x, u, p) and y = output(t, x, u, p), with u held over a sample.

        `constraints` gets the time t as well, and holds at the samples.
        """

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

        def sampled(equation: Equation) -> Equation:
            return lambda k, x, u, p: equation(k * ts, x, u, p)

        limits = None if constraints is None else sampled(constraints)
        return Model(update, sampled(output), x0, ts, parameters, inputs=inputs, constraints=limits)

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
        return self.respond(u, reference)

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """The same equations with other values for some parameters."""
        for name in values:
            if name not in self._parameters:
                raise InputError(
                    f'the model has no parameter "{name}". {suggest(name, self._parameters)}'
                )
        if not self._parameters:
            return self
        changed = copy.copy(self)
        changed._parameters = _numbers({**self._parameters, **values})
        return changed

    # The rest is for hilctl's own use.

    @property
    def parameter_vector(self) -> Array:
        return np.array(list(self._parameters.values()), dtype=float)

    @property
    def u0(self) -> Array:
        """The input at rest."""
        return np.zeros(self.inputs) if self._u0 is None else self._u0

    @property
    def y0(self) -> Array:
        return np.zeros(self.outputs) if self._y0 is None else self._y0

    def respond(self, u: Signal, reference: Signal, periodic: bool = False) -> Signal:
        """The output. If `periodic`, the signals are one period of the steady state."""
        w = self.dynamics.schedule(reference)
        return (self.settle(u, w).trajectory if periodic else self.rollout(u, w)).y

    def settle(self, u: Signal, w: Array) -> Settled:
        """Repeat the period until the output repeats too."""
        latest, p = self.rollout(u, w), self.parameter_vector
        for periods in range(_MOST_PERIODS):
            x = self.dynamics.step(latest.x[-1], u[-1], w[-1], p)[0].full().ravel()
            before, latest = latest, self.dynamics.rollout(x, u, w, p)
            if not np.abs(latest.y - before.y).max() > _SETTLED * np.abs(latest.y).max():
                return Settled(latest, periods + 1, is_steady=True)
        return Settled(latest, _MOST_PERIODS, is_steady=False)

    def impulse(self, samples: int, periodic: bool = False) -> Array:
        """A linear model's response by lag, output and input."""
        raise InputError("only a linear, time-invariant model has an impulse response.")

    def caution(self, size: int) -> Array | None:
        """A measured response's relative uncertainty, at the frequencies of an rfft."""
        return None

    def check_stable(self, periodic: bool = False) -> None:
        """Raise an InputError if it is known to be unstable, or to have no steady state."""

    def rollout(self, u: Signal, w: Array) -> Trajectory:
        return self.dynamics.rollout(self._x0, u, w, self.parameter_vector)

    def linearize(self, u: Signal, w: Array) -> Linearization:
        return self.dynamics.jacobians(self.rollout(u, w).x, u, w, self.parameter_vector)

    def to_table(self) -> Table:
        """A `[model]` table that rebuilds this model without the code that made it."""
        if self.feedback is not None:
            return self.feedback.to_table(self.parameters)
        if self.made_of is not None:
            return self.made_of[0].with_parameters(self.parameters).to_table() | self.made_of[1]
        table = self.own_table()
        if self.u0.any() or self.y0.any():
            table |= {"u0": self.u0.tolist(), "y0": self.y0.tolist()}
        if self.constraints is not None:
            step = graph.describe(self.constraints.function)
            table["constraints"] = {"names": list(self.constraints.names), "step": step}
        return table

    def own_table(self) -> Table:
        """The keys of its own kind."""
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

    def symbols(self) -> list[Symbol]:
        """New symbols for the arguments of its step: x, u, w and p."""
        step = self.dynamics.step
        return [casadi.SX.sym(name, step.size1_in(i)) for i, name in enumerate("xuwp")]

    def _constrain(self, constraints: Constraint | None) -> None:
        if constraints is None:
            return
        if self.states > MAX_STATES:
            raise InputError(f"a model with constraints has at most {MAX_STATES} states.")
        x, u, w, p = arguments = self.symbols()
        named = {name: p[i] for i, name in enumerate(self._parameters)}
        names: list[str] = []

        def listed(*given: Any) -> list[Symbol]:
            found = constraints(*given)
            if not isinstance(found, Mapping):
                raise InputError(
                    'constraints must return a dict of expressions, as in {"speed": x[1] - 2}.'
                )
            columns = []
            for name, value in found.items():
                columns.append(evaluate(lambda *held: held[0], f'constraint "{name}"', value))
                names.extend(column_names(str(name), columns[-1].numel()))
            return columns

        r = w[1 : 1 + self.outputs]
        values = evaluate(listed, "constraints", w[0], x, u, Parameters(named, r=r))
        if names:
            function = casadi.Function("constraints", arguments, [values])
            self.constraints = Expressions(tuple(names), function)

    def _describe(self, x0: ArrayLike, ts: float, parameters: Mapping[str, float] | None) -> None:
        self._x0 = as_array(x0, "x0").ravel()
        most = MAX_LINEAR_STATES if self.is_linear else MAX_STATES
        if not 1 <= len(self._x0) <= most:
            raise InputError(f"a model has 1 to {most} states, not {len(self._x0)}.")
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
        if not isinstance(inputs, int) or not 1 <= inputs <= MAX_CHANNELS:
            raise InputError(f"a model has 1 to {MAX_CHANNELS} inputs, not {inputs!r}.")
        k, x, u = casadi.SX.sym("k"), casadi.SX.sym("x", self.states), casadi.SX.sym("u", inputs)
        values = casadi.SX.sym("p", len(self._parameters))
        named = {name: values[i] for i, name in enumerate(self._parameters)}

        # The reference has a channel for each output, which only calling the equations reveals.
        first_error = None
        for channels in range(1, MAX_CHANNELS + 1):
            r = casadi.SX.sym("r", channels)
            try:
                following, y, location = equations(k, x, u, Parameters(named, r=r))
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
        raise first_error or InputError(f"a model has 1 to {MAX_CHANNELS} outputs.")


def check_period(ts: float) -> float:
    if not isinstance(ts, int | float) or not 0 < ts < math.inf:
        raise InputError(f"ts must be a positive number of seconds, not {ts!r}.")
    return float(ts)


def per_channel(values: ArrayLike, name: str, channels: int) -> Array:
    array = as_array(values, name).ravel()
    if len(array) not in (1, channels):
        raise InputError(
            f"{name} needs one number, or one for each of {channels} channels, not {len(array)}."
        )
    return array * np.ones(channels)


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
