"""Inversion of linear and piecewise affine models."""

import numpy as np

from hilctl.inversion.assumptions import (
    decouple,
    require_basics,
    require_stable_inverse,
    switching_modes,
    why_implicit,
)
from hilctl.inversion.degree import global_degree
from hilctl.inversion.implicit import ImplicitInverse
from hilctl.inversion.preview import Preview
from hilctl.inversion.settings import Inverse, Inversion, Inverted
from hilctl.inversion.sweeps import stable_sweeps
from hilctl.inversion.switching import StableSwitching, UnstableSwitching
from hilctl.models.affine import Matrices, PiecewiseAffineModel, apply
from hilctl.models.scan import window
from hilctl.signals.signal import Array, Signal


def affine_inverse(model: PiecewiseAffineModel, reference: Signal, how: Inversion) -> Inverse:
    require_basics(model, len(reference))
    degree = global_degree(model, len(reference))
    if reason := why_implicit(model, degree):
        require_stable_inverse(model, degree, len(reference), reason)
        return ImplicitInverse(model, model.dynamics.schedule(reference), degree, how.choice)
    return ExplicitInverse(model, reference, degree, how)


class ExplicitInverse:
    """Stable modes forwards in time, and unstable modes backwards.

    With no unstable mode, that is the exact causal inverse.
    """

    def __init__(
        self, model: PiecewiseAffineModel, reference: Signal, degree: int, how: Inversion
    ) -> None:
        self._model, self._reference, self._degree = model, reference, degree
        self._terminal = how.terminal
        self.modes = decouple(model, degree, len(reference))
        self._switching: StableSwitching | UnstableSwitching | None = None
        if len(model.matrices) > 1:
            w = model.dynamics.schedule(reference)
            if switching_modes(model, self.modes) == "stable":
                self._switching = StableSwitching(model, w, degree, self.modes)
            else:
                self._switching = UnstableSwitching(model, w, degree, self.modes, how)

    def __call__(self, y: Signal) -> Inverted:
        matrices, solutions = self._along(y)
        preview = self._preview(matrices)
        drift = matrices.drift(self._reference)
        target = y[self._degree :] - self._previewed_offset(matrices, drift, preview.count)
        u = self._solve(preview, target, drift[: preview.count], self._model.x0)
        return Inverted.counted(u, solutions)

    def derivative(self, y: Signal, e: Signal) -> Inverted:
        """The same sweeps with y's locations held, and without the offsets."""
        zero, (matrices, solutions) = np.zeros(self._model.states), self._along(y)
        change = self._solve(self._preview(matrices), e[self._degree :], zero[None], zero)
        return Inverted(change, np.flatnonzero(solutions > 1))

    def _along(self, y: Signal) -> tuple[Matrices, Array]:
        """At each sample, the matrices of the inverse's location, and the number of solutions."""
        if self._switching is None:
            return self._model.matrices[0], np.ones(1)
        locations, solutions = self._switching(y)
        choices = zip(*self._model.matrices, strict=True)
        return Matrices(*(_gather(m, locations) for m in choices)), solutions

    def _preview(self, matrices: Matrices) -> Preview:
        return Preview.of([matrices.linear] * (self._degree + 1), len(self._reference))

    def _previewed_offset(self, matrices: Matrices, drift: Array, count: int) -> Signal:
        """𝒢: the previewed output from a zero state and a zero input."""
        x = np.zeros((count, self._model.states))
        for j in range(self._degree):
            x = apply(window(matrices.a, j, count), x) + drift[j : j + count]
        bias = matrices.bias(self._reference)[self._degree :]
        return apply(window(matrices.c, self._degree, count), x) + bias

    def _solve(self, preview: Preview, target: Signal, drift: Array, x0: Array) -> Signal:
        u = stable_sweeps(preview, self.modes, target, drift, x0, self._terminal)
        return np.pad(u, ((0, self._degree), (0, 0)))


def _gather(choices: tuple[Array, ...], locations: Array) -> Array:
    if all(np.array_equal(choice, choices[0]) for choice in choices[1:]):
        return choices[0]
    table = np.stack(np.broadcast_arrays(*choices))
    samples = np.arange(len(locations)) if table.shape[1] > 1 else 0
    return table[locations.astype(int), samples]
