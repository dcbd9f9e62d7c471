"""A plant and its controller, joined into the model from u to y that the laws work from."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import casadi
import numpy as np
from scipy import fft

from hilctl.errors import InputError
from hilctl.models import loop_response
from hilctl.models.affine import AffineLocation
from hilctl.models.constraints import Expressions
from hilctl.models.delay import DelayedModel
from hilctl.models.dynamics import Dynamics
from hilctl.models.linear import LinearModel
from hilctl.models.model import Model
from hilctl.models.partition import constant
from hilctl.models.response import MeasuredModel
from hilctl.models.roots import eigenvalues, outside, show
from hilctl.settings import Table
from hilctl.signals.signal import Array, Signal

Injection: TypeAlias = Literal["input", "reference"]

_AT_POLE = 1e-7  # a frequency this close to a controller's pole has no finite gain
_ADVICE = (
    "Check the controller's sign and gain: it gets the error r − y. Set continuous = true if its "
    "numbers are in s."
)


@dataclass(frozen=True, eq=False)
class Feedback:
    """The effort is C (r − y) + u, or with u injected at the reference, u0 + C (r + u − y)."""

    plant: Model
    controller: LinearModel
    inject: Injection

    def close(self) -> Model:
        plant, inputs = self.plant, self.controller.inputs
        self._check()
        if isinstance(plant, LinearModel) and plant.constraints is None:
            loop: Model = self._close_linear(plant)
        elif isinstance(plant, DelayedModel | MeasuredModel):
            loop = loop_response.close(plant, self.controller, self.inject == "input")
        elif plant.has_states:
            loop = self._close_graph()
        elif self.inject == "input" or plant.inputs == inputs:
            loop = copy.copy(plant)  # a response that the trials teach is the closed loop's
        else:
            raise InputError("with u at the reference, the model needs an input for each output.")
        loop.feedback, loop._u0 = self, plant.u0 if self.inject == "input" else np.zeros(inputs)
        return loop

    def effort(
        self, u: Signal, error: Signal, periodic: bool, held: Signal | None = None
    ) -> Signal:
        """One period's error does not show what the controller holds at its poles, as an
        integrator does. That part comes from `held`, which is a prediction of the effort."""
        error, added = (error, u) if self.inject == "input" else (error + u, self.plant.u0)
        if not periodic:
            return added + self.controller.recursion.run(error)
        z = np.exp(2j * np.pi * fft.rfftfreq(len(error)))
        finite = np.ones(len(z), dtype=bool)
        for pole in self.controller.poles:
            finite &= np.abs(z - pole) > _AT_POLE
        gains = np.zeros((len(z), *self.controller.d.shape), dtype=complex)
        gains[finite] = self.controller.recursion.transfer(z[finite])
        product = np.einsum("fij,fj->fi", gains, fft.rfft(error, axis=0))
        if held is not None:
            product[~finite] = fft.rfft(held - added, axis=0)[~finite]
        return added + fft.irfft(product, len(error), axis=0)

    def check_stable(self, loop: Model) -> None:
        """A measured plant's poles are unknown, so its loop passes unverified."""
        if isinstance(self.plant, DelayedModel):
            if count := loop_response.unstable_poles(self.plant, self.controller):
                raise InputError(
                    f"the closed loop is unstable: with the delay, {count} of its poles are "
                    f"outside the unit circle. {_ADVICE}"
                )
        elif loop.has_states and len(unstable := outside(eigenvalues(_resting_slopes(loop)))):
            raise InputError(
                f"the closed loop is unstable{'' if loop.is_linear else ' at its first state'}: it "
                f"has a pole at z = {show(unstable[0])}, outside the unit circle. {_ADVICE}"
            )

    def to_table(self, parameters: Mapping[str, float]) -> Table:
        return {
            "kind": "loop",
            "plant": self.plant.with_parameters(parameters).to_table(),
            "controller": self.controller.to_table(),
            "inject": self.inject,
            "ts": self.plant.ts,
        }

    def _check(self) -> None:
        plant, controller = self.plant, self.controller
        if plant.feedback is not None:
            raise InputError("the model has its controller built in already, as a run's model has.")
        if (controller.inputs, controller.outputs) != (plant.outputs, plant.inputs):
            raise InputError(
                f"it takes {controller.inputs} errors and gives {controller.outputs} efforts, but "
                f"the plant has {plant.outputs} outputs and {plant.inputs} inputs."
            )
        if not np.isclose(controller.ts, plant.ts, rtol=1e-9, atol=0):
            raise InputError(
                f"it is discrete with a period of {controller.ts:g} s, but the plant that it "
                f"closes runs at {plant.ts:g} s."
            )

    def _injections(self) -> tuple[Array, Array, Array]:
        """How u enters the effort and the error, and what is added to the effort besides."""
        m, p = self.plant.inputs, self.plant.outputs
        if self.inject == "input":
            return np.eye(m), np.zeros((p, m)), np.zeros(m)
        return np.zeros((m, p)), np.eye(p), self.plant.u0

    def _close_linear(self, plant: LinearModel) -> LinearModel:
        k, (to_effort, to_error, bias) = self.controller, self._injections()
        a, b, c, d, f, g, _, _ = (m[0] for m in plant.matrices[0])
        # Each signal is a matrix, by which [x, the controller's x, u, r, 1] is multiplied.
        edges = np.cumsum([plant.states, k.states, to_effort.shape[1], plant.outputs])
        x, xk, u, r, one = np.split(np.eye(edges[-1] + 1), edges)
        free_y = c @ x + g[:, None] @ one
        wanted = r + to_error @ u
        direct = k.c @ xk + k.d @ (wanted - free_y) + to_effort @ u + bias[:, None] @ one
        try:
            effort = np.linalg.solve(np.eye(plant.inputs) + k.d @ d, direct)
        except np.linalg.LinAlgError:
            raise InputError("the loop has no solution: its direct gain is −1.") from None
        y = free_y + d @ effort
        following = np.vstack(
            [a @ x + b @ effort + f[:, None] @ one, k.a @ xk + k.b @ (wanted - y)]
        )
        a, b, b_r, f = np.split(following, edges[1:], axis=1)
        c, d, d_r, g = np.split(y, edges[1:], axis=1)
        x0 = np.append(plant.x0, k.x0)
        location = AffineLocation(a, b, c, d, f[:, 0], g[:, 0], b_r, d_r)
        loop = LinearModel.from_location(location, plant.ts, x0)
        loop.effort = loop_response.Effort(loop, *np.split(effort, edges[1:2], axis=1))
        return loop

    def _close_graph(self) -> Model:
        plant, k, step = self.plant, self.controller, self.plant.dynamics.step
        to_effort, to_error, bias = self._injections()
        x, probe, w, p = plant.symbols()
        xk, u = casadi.SX.sym("xk", k.states), casadi.SX.sym("u", to_effort.shape[1])
        if k.d.any() and casadi.depends_on(step(x, probe, w, p)[1], probe):
            raise InputError(
                "the plant's output depends directly on its input, and so does the controller's. "
                "Give the plant a sample of delay, or a state for its output."
            )
        wanted = w[1 : 1 + plant.outputs] + constant(to_error) @ u
        early_error = wanted - step(x, plant.u0, w, p)[1]
        effort = constant(k.c) @ xk + constant(k.d) @ early_error + constant(to_effort) @ u + bias
        following, y, location = step(x, effort, w, p)
        following = casadi.vertcat(following, constant(k.a) @ xk + constant(k.b) @ (wanted - y))
        arguments = [casadi.vertcat(x, xk), u, w, p]

        def function(*results: casadi.SX) -> casadi.Function:
            dense = [casadi.densify(result) for result in results]
            return casadi.Function("model", arguments, dense, {"cse": True})

        closed = function(following, y, location)
        loop = Model.from_step(closed, np.append(plant.x0, k.x0), plant.ts, plant.parameters)
        loop.dynamics = Dynamics(closed, plant.dynamics.table)
        loop.effort = Expressions(("effort",) * plant.inputs, function(effort))
        if (own := plant.constraints) is not None:
            loop.constraints = Expressions(own.names, function(own.function(x, effort, w, p)))
        return loop


def _resting_slopes(loop: Model) -> Array:
    """The loop's a at its first state, with the reference where the output is."""
    if isinstance(loop, LinearModel):
        return loop.a
    table, p = loop.dynamics.table, loop.parameter_vector
    w = np.concatenate([np.zeros(1 + loop.outputs), [] if table is None else table[0]])
    w[1 : 1 + loop.outputs] = loop.dynamics.step(loop.x0, loop.u0, w, p)[1].full().ravel()
    a = loop.dynamics.jacobians(loop.x0[None], loop.u0[None], w[None], p).a[0]
    return a if np.isfinite(a).all() else np.zeros_like(a)
