"""The exact inverse of a model's linearisation: G⁻¹ e in one forward sweep."""

import casadi
import numpy as np

from hilctl.errors import SolverError
from hilctl.models.dynamics import check_locations
from hilctl.models.model import Model
from hilctl.models.scan import Scan, Symbol, ahead, jacobian, tangent
from hilctl.signals.signal import Array, Signal


class ExactInverse:
    """The model runs under u, and beside it the perturbation that changes its output by e."""

    def __init__(self, model: Model, w: Array, degree: int) -> None:
        self._model, self._degree = model, degree
        self._w = ahead(w, degree)
        self._scan = Scan(self._step)

    def __call__(self, u: Signal, e: Signal) -> Signal:
        model, degree = self._model, self._degree
        start = np.concatenate([model.x0, np.zeros(model.states)])
        series = model.parameter_vector[None], e[degree:], *ahead(u, degree), *self._w
        _, change, markov, x, locations = self._scan(start, *series)
        check_locations(locations[:, 0], x)
        if not markov.all():
            raise SolverError(
                f"the model has no inverse at sample {np.argmin(markov != 0)}: there, the input "
                "has no effect on the output. Begin from another [first_input]."
            )
        return np.concatenate([change, np.zeros((degree, 1))])

    def _step(self, carry: Symbol, p: Symbol, e: Symbol, *coming: Symbol) -> list[Symbol]:
        dynamics = self._model.dynamics
        x, dx = casadi.vertsplit(carry, self._model.states)
        u, w = coming[: self._degree + 1], coming[self._degree + 1 :]
        y = dynamics.preview(x, u, w, p)[-1]
        markov = jacobian(y, u[0])
        du = (e - tangent(y, x, dx)) / markov
        following, _, location = dynamics.step(x, u[0], w[0], p)
        moved = tangent(following, casadi.vertcat(x, u[0]), casadi.vertcat(dx, du))
        return [casadi.vertcat(following, moved), du, markov, x, location]
