"""The general inverse of a piecewise affine model, where the input decides its own effect."""

from itertools import product

import casadi
import numpy as np

from hilctl.errors import InputError, SolverError
from hilctl.inversion.candidates import Candidate, cost, pick, solve_input
from hilctl.inversion.settings import Choice, Inverted
from hilctl.models.affine import PiecewiseAffineModel
from hilctl.models.dynamics import check_locations
from hilctl.models.scan import Scan, Symbol, ahead, tangent
from hilctl.signals.metrics import amplitude
from hilctl.signals.signal import Array, Signal

_MAX_SEQUENCES = 256
_MAX_PASSES = 200


class ImplicitInverse:
    """Forwards in time: each sequence of the next μ locations gives one candidate for u(k).

    Beyond degree 1, y(k+μ) may depend on later inputs as well. A pass takes those from the pass
    before, until two agree.
    """

    def __init__(self, model: PiecewiseAffineModel, w: Array, degree: int, choice: Choice) -> None:
        if (count := len(model.matrices) ** degree) > _MAX_SEQUENCES:
            raise InputError(
                f"its implicit inverse has {count:,} sequences of locations to try at each "
                f'sample, and the limit is {_MAX_SEQUENCES}. Use "norm-optimal".'
            )
        self._model, self._w, self._degree, self._choice = model, ahead(w, degree), degree, choice
        self._scan = Scan(self._step)

    def __call__(self, y: Signal) -> Inverted:
        both, solutions, settled = self._passes(y, np.zeros_like(y))
        if not settled:
            raise SolverError(
                f"the implicit inverse does not settle in {_MAX_PASSES} passes: each input depends "
                'too strongly on later ones. Use "norm-optimal", which needs no inverse.'
            )
        return Inverted.counted(both[:, :1], solutions)

    def derivative(self, y: Signal, e: Signal) -> Inverted:
        both, solutions, _ = self._passes(y, e)
        return Inverted(both[:, 1:], np.flatnonzero(solutions > 1))

    def _passes(self, y: Signal, e: Signal) -> tuple[Array, Array, bool]:
        """The input beside its tangent, the solutions at each sample, and whether they settled."""
        model, degree = self._model, self._degree
        start = np.concatenate([model.x0, np.zeros(model.states + 1)])
        targets, tolerance = np.hstack([y, e])[degree:], np.array([[1e-9 * amplitude(y)]])
        both = np.zeros((len(y), 2))
        for _ in range(_MAX_PASSES):
            later = np.hstack(ahead(both, degree)[1:])
            _, new, solutions, x, locations = self._scan(start, targets, tolerance, later, *self._w)
            check_locations(locations[:, 0], x)
            change = np.abs(new - both[:-degree]).max(axis=0)
            both[:-degree] = new
            if settled := degree == 1 or bool(np.all(change <= 1e-13 * np.abs(new).max(axis=0))):
                break
        return both, solutions[:, 0], settled

    def _step(
        self, carry: Symbol, targets: Symbol, tolerance: Symbol, coming: Symbol, *w: Symbol
    ) -> list[Symbol]:
        model, dynamics, n = self._model, self._model.dynamics, self._model.states
        x, dx, previous = carry[:n], carry[n : 2 * n], carry[-1]
        later, candidates = casadi.vertsplit(coming[::2]), []
        for sequence in product(range(len(model.matrices)), repeat=self._degree):
            u = solve_input(model, [None, *sequence], x, targets[0], later, w)
            miss = casadi.fabs(dynamics.preview(x, [u, *later], w, [])[-1] - targets[0])
            following = dynamics.step(x, u, w[0], [])[0]
            price = cost(self._choice, following - x, u, previous)
            candidates.append(Candidate(u, miss <= tolerance, price, miss))
        u, solutions = pick(candidates, 1)
        following, _, location = dynamics.step(x, u, w[0], [])
        moved = tangent(
            casadi.vertcat(following, u),
            casadi.vertcat(x, targets[0], *later),
            casadi.vertcat(dx, targets[1], coming[1::2]),
        )
        carry = casadi.vertcat(following, moved[:n], u)
        return [carry, casadi.vertcat(u, moved[n]), solutions, x, location]
