"""Stable inversion of linear and piecewise affine models."""

import numpy as np

from hilctl.errors import InputError
from hilctl.inversion.assumptions import decouple, switching_modes, why_implicit
from hilctl.inversion.degree import global_degree
from hilctl.inversion.modes import Terminal
from hilctl.inversion.preview import Preview
from hilctl.inversion.sweeps import stable_sweeps
from hilctl.inversion.switching import StableSwitching
from hilctl.models.affine import Matrices, PiecewiseAffineModel, apply
from hilctl.models.scan import window
from hilctl.signals.signal import Array, Signal


class AffineInverse:
    """g⁻¹ by the explicit inverse: stable modes forwards in time, unstable modes backwards.

    With no unstable mode, that is the exact causal inverse.
    """

    def __init__(self, model: PiecewiseAffineModel, reference: Signal, terminal: Terminal) -> None:
        self._model, self._reference, self._terminal = model, reference, terminal
        self._degree = global_degree(model, len(reference))
        if reason := why_implicit(model, self._degree):
            raise InputError(f"the model has no explicit inverse: {reason}.")
        self.modes = decouple(model, self._degree, len(reference))
        self._switching = None
        if len(model.matrices) > 1:
            if switching_modes(model, self.modes) == "unstable":
                raise InputError("the switching depends on the inverse's unstable modes.")
            w = model.dynamics.schedule(reference)
            self._switching = StableSwitching(model, w, self._degree, self.modes)

    def __call__(self, y: Signal) -> Signal:
        """The input for which the model gives y."""
        matrices = self._along(y)
        preview = self._preview(matrices)
        drift = matrices.drift(self._reference)
        target = y[self._degree :] - self._previewed_offset(matrices, drift, preview.count)
        return self._solve(preview, target, drift[: preview.count], self._model.x0)

    def derivative(self, y: Signal, e: Signal) -> Signal:
        """(∂g⁻¹/∂y)(y) e: the same sweeps with y's locations held, and without the offsets."""
        zero = np.zeros(self._model.states)
        return self._solve(self._preview(self._along(y)), e[self._degree :], zero[None], zero)

    def _along(self, y: Signal) -> Matrices:
        """The matrices of the location that the inverse is in at each sample."""
        if self._switching is None:
            return self._model.matrices[0]
        locations = self._switching.locations(y).astype(int)
        return Matrices(*(_gather(m, locations) for m in zip(*self._model.matrices, strict=True)))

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
