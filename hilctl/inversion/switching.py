"""The locations that a piecewise affine inverse passes through.

Once they are known the model is a linear time-varying system, so this is the only part of stable
inversion that is particular to hybrid systems.
"""

import casadi
import numpy as np

from hilctl.errors import SolverError
from hilctl.inversion.modes import Modes
from hilctl.models.affine import PiecewiseAffineModel
from hilctl.models.dynamics import check_locations
from hilctl.models.partition import constant
from hilctl.models.scan import Scan, Symbol, jacobian
from hilctl.signals.signal import Array, Signal


class StableSwitching:
    """Switching on the stable modes: run the explicit inverse forwards, keeping only those."""

    def __init__(self, model: PiecewiseAffineModel, w: Array, degree: int, modes: Modes) -> None:
        self._model, self._w, self._degree = model, w, degree
        self._projection = modes.stable_projection
        self._scan = Scan(self._step)

    def locations(self, y: Signal) -> Array:
        count = len(y) - self._degree
        ahead = [self._w[j : j + count] for j in range(self._degree + 1)]
        start = self._projection @ self._model.x0
        _, x, visited = self._scan(start, y[self._degree :], *ahead)
        check_locations(visited[:, 0], x)
        if visited[:, 0].min() < 0:
            raise SolverError("the inverse's stable modes grow without bound under this switching.")
        # The last samples' locations matter only to the preview from the last input.
        return np.maximum(np.concatenate([visited[:, 0], visited[-1, 1:]]), 0)

    def _step(self, x: Symbol, target: Symbol, *ahead: Symbol) -> list[Symbol]:
        step, no_parameters = self._model.dynamics.step, casadi.SX(0, 1)
        u = casadi.SX.sym("u")
        state, visited = x, []
        for j, w in enumerate(ahead):
            state, y, location = step(state, 0 if j else u, w, no_parameters)
            visited.append(location)
        # The previewed output is affine in u, so one Newton step from 0 is exact.
        solution = casadi.substitute((target - y) / jacobian(y, u), u, 0)
        following = step(x, solution, ahead[0], no_parameters)[0]
        locations = casadi.substitute(casadi.vertcat(*visited), u, solution)
        return [constant(self._projection) @ following, x, locations]
