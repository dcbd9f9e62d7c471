"""Stable inversion of a nonlinear model by Picard iteration."""

from itertools import count

import numpy as np

from hilctl.errors import InputError, SolverError
from hilctl.inversion.modes import Modes, terminal_state
from hilctl.inversion.normal_form import NormalForm
from hilctl.inversion.settings import Inversion, Inverted
from hilctl.inversion.sweeps import backward
from hilctl.models.affine import apply
from hilctl.models.model import Model
from hilctl.models.scan import Scan, Symbol, ahead
from hilctl.signals.signal import Array, Signal

_MAX_ITERATIONS = 200


class PicardInverse:
    """g⁻¹ as the bounded solution of η⁺ = f(η, y), from the feedback-only trajectory.

    An iteration writes f as A η + (f − A η), takes the bracket from the last iterate, and sweeps
    A's stable modes forwards and its unstable modes backwards. η counts from its initial value.
    """

    def __init__(self, model: Model, w: Array, degree: int, inversion: Inversion) -> None:
        self._degree, self._inversion = degree, inversion
        self._form = NormalForm(model, w, degree)
        u = np.zeros((len(w), 1))
        free = model.rollout(u, w)
        if not np.isfinite(free.x).all():
            raise InputError("stable inversion starts from zero input, where the model diverges.")
        self._head = free.y[:degree]
        self._unknowns, self._eta = self._form.split(free.x[: len(w) - degree], u[degree:])
        self.modes = None
        if self._eta.shape[1]:
            still = np.zeros((1, degree + 1))
            self._a = (
                self._form.advance(self._unknowns, self._eta, 0 * self._eta, still).a[:1].copy()
            )
            if not np.isfinite(self._a).all():
                raise InputError("the model has no inverse at x0: the input has no effect there.")
            self.modes = Modes.of(self._a[0])

    def __call__(self, y: Signal) -> Inverted:
        return Inverted(self._invert(y, np.zeros_like(y))[0])

    def derivative(self, y: Signal, e: Signal) -> Inverted:
        """By carrying the tangent through the same iterations."""
        return Inverted(self._invert(y, e)[1])

    def _invert(self, y: Signal, e: Signal) -> tuple[Signal, Signal]:
        # The first μ outputs follow from x0, whatever was measured.
        outputs, d_outputs = self._previews(self._head, y), self._previews(0 * self._head, e)
        unknowns, eta, d_eta = self._unknowns, self._eta, np.zeros_like(self._eta)
        limit, start, settled = self._inversion.iterations, self._eta[0], self.modes is None
        for iteration in count():
            unknowns = self._form.solve(unknowns, eta, outputs)
            step = self._form.advance(unknowns, eta, d_eta, d_outputs)
            if settled or iteration == limit:
                break
            if iteration == _MAX_ITERATIONS and limit is None:
                raise SolverError(
                    f"Picard iteration does not converge in {_MAX_ITERATIONS} steps: the model is "
                    'too nonlinear along this output. Set picard_iterations, or use "norm-optimal".'
                )
            # The fixed point does not depend on A, and the local one reaches it much sooner.
            a = self._a if limit else step.a
            new = start + self._iterate(a, eta - start, step.following - start)
            d_new = self._iterate(a, d_eta, step.d_following) if e.any() else d_eta
            settled = limit is None and self._close(new, eta) and self._close(d_new, d_eta)
            eta, d_eta = new, d_new
        tail = np.zeros((self._degree, 1))
        return np.vstack([unknowns[:, -1:], tail]), np.vstack([step.du, tail])

    def _iterate(self, a: Array, eta: Array, following: Array) -> Array:
        modes = self.modes
        assert modes is not None
        new = np.zeros_like(eta)
        for v, w, stable in [(modes.v_s, modes.w_s, True), (modes.v_u, modes.w_u, False)]:
            if len(w):
                block = w @ a @ v
                forcing = following @ w.T - apply(block, eta @ w.T)
                if stable:
                    z = _forward(np.zeros(len(w)), block, forcing)[1]
                else:
                    last = terminal_state(block[-1], forcing[-1], self._inversion.terminal)
                    z = backward(last, block, forcing)
                new += z @ v.T
        new[0] = 0.0  # the trial starts at x0, whatever pre-actuation would have liked
        return new

    def _previews(self, head: Signal, y: Signal) -> Array:
        return np.hstack(ahead(np.vstack([head, y[self._degree :]]), self._degree))

    def _close(self, new: Array, old: Array) -> bool:
        return bool(np.abs(new - old).max() <= self._inversion.tolerance * np.abs(new).max())


@Scan
def _forward(z: Symbol, a: Symbol, forcing: Symbol) -> list[Symbol]:
    return [a @ z + forcing, z]
