"""Splitting an inverse's dynamics into stable and unstable modes."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import scipy.linalg

from hilctl.errors import InputError
from hilctl.models.roots import merge_repeated, on_circle, show
from hilctl.signals.signal import Array

# Where the unstable modes' backward sweep starts: at the equilibrium for the last sample, or at
# zero as in the thesis. They agree when the output ends at zero; otherwise "zero" makes the
# input ring at the end of the trial.
Terminal: TypeAlias = Literal["rest", "zero"]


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
        if len(marginal := on_circle(merge_repeated(np.linalg.eigvals(a)))):
            raise InputError(
                f"the model has a zero at {show(marginal[0])}, on the unit circle, so it has no "
                'stable inverse. Use "gradient", which needs none.'
            )
        balanced, (scale, _) = scipy.linalg.matrix_balance(a, permute=False, separate=True)
        t, z, stable = scipy.linalg.schur(balanced, output="real", sort="iuc")
        coupling = np.zeros((stable, len(a) - stable))
        if coupling.size:
            coupling = scipy.linalg.solve_sylvester(
                t[:stable, :stable], -t[stable:, stable:], -t[:stable, stable:]
            )
        z_s, z_u = z[:, :stable], z[:, stable:]
        return cls(
            v_s=scale[:, None] * z_s,
            w_s=(z_s.T - coupling @ z_u.T) / scale,
            v_u=scale[:, None] * (z_s @ coupling + z_u),
            w_u=z_u.T / scale,
        )

    @property
    def unstable(self) -> int:
        return len(self.w_u)

    @property
    def stable_projection(self) -> Array:
        return np.eye(len(self.v_u)) - self.v_u @ self.w_u


def terminal_state(a: Array, forcing: Array, terminal: Terminal) -> Array:
    """The last state of z⁺ = a z + forcing."""
    if terminal == "zero":
        return np.zeros(len(a))
    return np.linalg.solve(np.eye(len(a)) - a, forcing)
