"""The locations that an explicit piecewise affine inverse passes through.

Once they are known the model is a linear time-varying system, so this is the only part of stable
inversion that is particular to hybrid systems. Both classes return the location at each sample,
and the number of solutions there.
"""

import casadi
import numpy as np

from hilctl.errors import InputError, SolverError
from hilctl.inversion.candidates import Candidate, cost, pick, solve_input
from hilctl.inversion.modes import Modes
from hilctl.inversion.settings import Inversion
from hilctl.models.affine import PiecewiseAffineModel
from hilctl.models.dynamics import check_locations
from hilctl.models.partition import constant
from hilctl.models.scan import Scan, Symbol, ahead, jacobian
from hilctl.signals.signal import Array, Signal


class StableSwitching:
    """Switching on the stable modes: run the explicit inverse forwards, keeping only those."""

    def __init__(self, model: PiecewiseAffineModel, w: Array, degree: int, modes: Modes) -> None:
        self._model, self._w, self._degree = model, ahead(w, degree), degree
        self._projection = modes.stable_projection
        self._scan = Scan(self._step)

    def __call__(self, y: Signal) -> tuple[Array, Array]:
        _, x, visited = self._scan(self._projection @ self._model.x0, y[self._degree :], *self._w)
        check_locations(visited[:, 0], x)
        if visited[:, 0].min() < 0:
            raise SolverError("the inverse's stable modes grow without bound under this switching.")
        # The last samples' locations matter only to the preview from the last input.
        return np.maximum(np.concatenate([visited[:, 0], visited[-1, 1:]]), 0), np.ones(len(x))

    def _step(self, x: Symbol, target: Symbol, *w: Symbol) -> list[Symbol]:
        later = [0] * self._degree
        u = solve_input(self._model, [None] * len(w), x, target, later, w)
        states, visited = [x], []
        for now, schedule in zip([u, *later], w, strict=True):
            following, _, location = self._model.dynamics.step(states[-1], now, schedule, [])
            states.append(following)
            visited.append(location)
        return [constant(self._projection) @ states[1], x, casadi.vertcat(*visited)]


class UnstableSwitching:
    """Switching on the unstable modes z: run those backwards.

    Each location offers one predecessor of z(k+1), which is a solution if it lies in that location.
    """

    def __init__(
        self, model: PiecewiseAffineModel, w: Array, degree: int, modes: Modes, how: Inversion
    ) -> None:
        if how.choice != "state-change" and modes.unstable < model.states:
            raise InputError(
                f'choice = "{how.choice}" needs the input during the backward sweep, and only an '
                "inverse with no stable mode knows it then."
            )
        self._model, self._w, self._degree = model, ahead(w, degree), degree
        self._modes, self._how = modes, how
        self._scan = Scan(self._step)

    def __call__(self, y: Signal) -> tuple[Array, Array]:
        is_last = np.zeros((len(y) - self._degree, 1))
        is_last[-1] = 1.0
        series = is_last, y[self._degree :], *self._w
        _, locations, solutions = self._scan(
            np.zeros(self._modes.unstable + 1), *series, reverse=True
        )
        # The output equation is the same everywhere, so the last preview's location is free.
        return np.pad(locations[:, 0], (0, self._degree)), solutions[:, 0]

    def _step(self, carry: Symbol, is_last: Symbol, target: Symbol, *w: Symbol) -> list[Symbol]:
        model, count = self._model, self._modes.unstable
        v_u, w_u = constant(self._modes.v_u), constant(self._modes.w_u)
        following, u_following = carry[:count], carry[count]
        z, candidates = casadi.SX.sym("z", count), []
        for q in range(len(model.matrices)):
            u = solve_input(model, [q] * len(w), v_u @ z, target, [0] * self._degree, w)
            image = w_u @ model.branches(v_u @ z, u, w[0])[0][:, q]
            a, forcing = jacobian(image, z), casadi.substitute(image, z, casadi.SX.zeros(count))
            # At the last sample z is its own successor, or zero.
            found = casadi.solve(a - is_last * casadi.SX.eye(count), following - forcing)
            if self._how.terminal == "zero":
                found *= 1 - is_last
            u, change = casadi.substitute(u, z, found), v_u @ (found - following)
            inside = model.partition.selectors(v_u @ found, casadi.SX(1, 1))[q]
            price = cost(self._how.choice, change, u, u_following)
            candidates.append(Candidate(casadi.vertcat(found, u, q), inside, price, price))
        best, solutions = pick(candidates, count)
        return [best[:-1], best[-1], solutions]
