"""Splitting an inverse's dynamics into stable and unstable modes."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from hilctl.errors import InputError
from hilctl.inversion.settings import Terminal
from hilctl.models.roots import eigenvalues, on_circle, show
from hilctl.signals.signal import Array


@dataclass(frozen=True)
class Modes:
    """x = v_s z_s + v_u z_u, with z_s = w_s x and z_u = w_u x."""

    v_s: Array
    w_s: Array
    v_u: Array
    w_u: Array

    @classmethod
    def of(cls, a: Array) -> "Modes":
        """By an ordered Schur form: eigenvectors fail on repeated and zero eigenvalues."""
        if len(marginal := on_circle(eigenvalues(a))):
            raise InputError(
                f"the model has a zero at {show(marginal[0])}, on the unit circle, so it has no "
                'stable inverse. Use "norm-optimal", which needs none.'
            )
        balanced, _, _, scale, _ = scipy.linalg.lapack.dgebal(a, scale=1, permute=0)
        right, left = (_unstable_subspace(matrix) for matrix in (balanced, balanced.T))
        dual = np.linalg.solve(left.T @ right, left.T)
        stable = scipy.linalg.qr(left)[0][:, left.shape[1] :]
        return cls(
            v_s=scale[:, None] * stable,
            w_s=(stable.T - stable.T @ right @ dual) / scale,
            v_u=scale[:, None] * right,
            w_u=dual / scale,
        )

    @property
    def unstable(self) -> int:
        return len(self.w_u)

    @property
    def stable_projection(self) -> Array:
        return np.eye(len(self.v_u)) - self.v_u @ self.w_u


def _unstable_subspace(a: Array) -> Array:
    _, vectors, count = scipy.linalg.schur(a, output="real", sort="ouc")
    basis = vectors[:, :count]
    # The Schur vectors are accurate only relative to their largest entry, and a long delay needs
    # the smallest ones too. Multiplying by `a` wipes out their error along the delay's modes.
    for _ in range(len(a) if count else 0):
        image = a @ basis
        basis = np.linalg.solve(np.linalg.qr(image).R.T, image.T).T
    return basis


def terminal_state(a: Array, forcing: Array, terminal: Terminal) -> Array:
    """The last state of z⁺ = a z + forcing."""
    if terminal == "zero":
        return np.zeros(len(a))
    return np.linalg.solve(np.eye(len(a)) - a, forcing)
