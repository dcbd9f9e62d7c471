"""The previewed output y(k+μ) = 𝒞 x(k) + 𝒟 u(k) + 𝒢, from which every inverse starts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hilctl.errors import SolverError
from hilctl.models.linearization import Linearization
from hilctl.models.scan import window
from hilctl.signals.signal import Array

# A sum counts as zero below this share of its terms' sizes. An absolute threshold would not do:
# the printhead's first Markov parameter is 2e-7.
CANCELLED = 1e-11


@dataclass(frozen=True)
class Preview:
    """𝒞 and 𝒟 for the first `count` samples; later inputs reach no output within the trial."""

    system: Linearization
    count: int
    c: Array
    d: Array

    @classmethod
    def of(cls, stages: Sequence[Linearization], samples: int) -> "Preview":
        """`stages[j]` gives the dynamics at sample k + j, for j from 0 to μ."""
        count = samples - (len(stages) - 1)
        return cls(stages[0], count, *_products(stages, count))

    @property
    def a(self) -> Array:
        return window(self.system.a, 0, self.count)

    @property
    def b(self) -> Array:
        return window(self.system.b, 0, self.count)

    def d_inverse(self) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            inverse = 1 / self.d
        if not (finite := np.isfinite(inverse).all(axis=(1, 2))).all():
            raise SolverError(
                f"the model has no inverse at sample {np.argmin(finite)}: there, the input has "
                "no effect on the output, or the model is not finite."
            )
        return inverse

    def inverse_dynamics(self) -> Array:
        """Ā = A − B 𝒟⁻¹ 𝒞, with what cancels set to exactly zero."""
        feedback = self.b @ self.d_inverse() @ self.c
        dynamics = self.a - feedback
        dynamics[np.abs(dynamics) < 1e-14 * (np.abs(self.a) + np.abs(feedback))] = 0.0
        return dynamics


def reaches(stages: Sequence[Linearization], samples: int) -> Array:
    """For each sample and output, whether u(k) shows in y(k + len(stages) − 1)."""
    count = samples - (len(stages) - 1)
    sizes = [Linearization(*map(np.abs, (s.a, s.b, s.c, s.d))) for s in stages]
    markov, bound = _products(stages, count)[1], _products(sizes, count)[1]
    return np.asarray(np.any(np.abs(markov) > CANCELLED * bound, axis=2))


def _products(stages: Sequence[Linearization], count: int) -> tuple[Array, Array]:
    degree = len(stages) - 1
    row = window(stages[-1].c, degree, count)
    if degree == 0:
        return row, window(stages[0].d, 0, count)
    for j in range(degree - 1, 0, -1):
        row = row @ window(stages[j].a, j, count)
    return row @ window(stages[0].a, 0, count), row @ window(stages[0].b, 0, count)
