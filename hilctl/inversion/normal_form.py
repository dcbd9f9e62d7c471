"""A nonlinear model's inverse dynamics, without deriving its normal form by hand.

The previewed outputs y(k), …, y(k+μ) fix the input and μ of the states. The other states are η,
the inverse's own. Where the thesis solves those equations on paper, Newton's method solves them at
every sample, and the implicit function theorem gives the derivatives.
"""

from dataclasses import dataclass

import casadi
import numpy as np
import scipy.linalg

from hilctl.errors import SolverError
from hilctl.models.dynamics import check_locations
from hilctl.models.model import Model
from hilctl.models.scan import Map, Symbol, ahead, jacobian, tangent
from hilctl.signals.signal import Array

_MAX_STEPS = 80


@dataclass(frozen=True)
class InverseStep:
    """η⁺ = f(η, y) at each sample, with a = ∂f/∂η, and the tangents of η⁺ and u."""

    following: Array
    a: Array
    d_following: Array
    du: Array


class NormalForm:
    """`unknowns` has a row for each sample: the μ states that the outputs fix, then the input."""

    def __init__(self, model: Model, w: Array, degree: int) -> None:
        self._model, self._degree = model, degree
        self._known = model.parameter_vector[None], *ahead(w, degree)
        self._fixed = self._choose_fixed()
        self._free = [i for i in range(model.states) if i not in self._fixed]
        self._newton, self._advance = Map(self._newton_step), Map(self._inverse_step)

    def split(self, x: Array, u: Array) -> tuple[Array, Array]:
        """The unknowns and η along a trajectory."""
        return np.hstack([x[:, self._fixed], u]), x[:, self._free]

    def solve(self, unknowns: Array, eta: Array, outputs: Array) -> Array:
        """From a guess, the unknowns that give the previewed outputs."""
        tolerance = 1e-11 * (np.abs(outputs).max() or 1.0)
        miss, step = self._newton(unknowns, eta, outputs, *self._known)
        for _ in range(_MAX_STEPS):
            solved = (miss <= tolerance) & np.isfinite(step).all(axis=1, keepdims=True)
            if solved.all():
                return unknowns + step
            tried = unknowns + step
            new_miss, new_step = self._newton(tried, eta, outputs, *self._known)
            # Each sample halves its own step until it helps.
            better = (new_miss < miss) | (new_miss <= tolerance)
            unknowns, miss = np.where(better, tried, unknowns), np.where(better, new_miss, miss)
            step = np.where(better, new_step, step / 2)
        raise SolverError(
            f"the model cannot be inverted at sample {np.argmin(solved)}: no input that Newton's "
            'method can find gives the output there. Use "norm-optimal", which needs no inverse.'
        )

    def advance(self, unknowns: Array, eta: Array, d_eta: Array, d_outputs: Array) -> InverseStep:
        following, a, d_following, du, x, locations = self._advance(
            unknowns, eta, d_eta, d_outputs, *self._known
        )
        check_locations(locations[:, 0], x)
        return InverseStep(following, a.reshape(len(a), *eta.shape[1:] * 2), d_following, du)

    def _choose_fixed(self) -> list[int]:
        """The states that the first μ outputs determine best, at the start of the trial."""
        if self._degree == 0:
            return []
        x = casadi.SX.sym("x", self._model.states)
        p, *w = (series[0] for series in self._known)
        outputs = self._model.dynamics.preview(x, [0] * self._degree, w[:-1], p)
        rows = casadi.Function("rows", [x], [jacobian(outputs, x)])(self._model.x0).full()
        pivots = scipy.linalg.qr(np.nan_to_num(rows), mode="r", pivoting=True)[1]
        return sorted(pivots[: self._degree].tolist())

    def _equations(
        self, unknowns: Symbol, eta: Symbol, p: Symbol, w: tuple[Symbol, ...]
    ) -> tuple[Symbol, Symbol]:
        """The state, and the outputs that it leads to."""
        x = casadi.SX(self._model.states, 1)
        for position, state in enumerate([*self._fixed, *self._free]):
            x[state] = (
                unknowns[position] if position < self._degree else eta[position - self._degree]
            )
        inputs = [unknowns[-1]] * len(w)  # the later ones reach none of these outputs
        return x, self._model.dynamics.preview(x, inputs, w, p)

    def _newton_step(
        self, unknowns: Symbol, eta: Symbol, wanted: Symbol, p: Symbol, *w: Symbol
    ) -> list[Symbol]:
        outputs = self._equations(unknowns, eta, p, w)[1]
        miss = wanted - outputs
        return [casadi.norm_1(miss), casadi.solve(jacobian(outputs, unknowns), miss)]

    def _inverse_step(
        self, unknowns: Symbol, eta: Symbol, d_eta: Symbol, d_wanted: Symbol, p: Symbol, *w: Symbol
    ) -> list[Symbol]:
        x, outputs = self._equations(unknowns, eta, p, w)
        state, _, location = self._model.dynamics.step(x, unknowns[-1], w[0], p)
        following = casadi.vertcat(casadi.SX(0, 1), *(state[i] for i in self._free))
        slope, effect = jacobian(outputs, unknowns), jacobian(following, unknowns)
        d_unknowns = casadi.solve(slope, d_wanted - tangent(outputs, eta, d_eta))
        a = jacobian(following, eta)
        if self._free:
            a -= effect @ casadi.solve(slope, jacobian(outputs, eta))
        d_following = tangent(following, eta, d_eta) + effect @ d_unknowns
        return [following, a, d_following, d_unknowns[-1], x, location]
