"""How to invert, and what an inversion yields."""

from dataclasses import dataclass, field
from typing import Literal, Protocol, TypeAlias

import numpy as np

from hilctl.errors import SolverError
from hilctl.signals.signal import Array, Signal

# Where the unstable modes' backward sweep starts: at the equilibrium for the last sample, or at
# zero as in the thesis. They agree when the output ends at zero; otherwise "zero" makes the
# input ring at the end of the trial.
Terminal: TypeAlias = Literal["rest", "zero"]
# What to keep small where a piecewise affine model has several solutions.
Choice: TypeAlias = Literal["state-change", "input", "input-change"]


@dataclass(frozen=True)
class Inversion:
    """With no number of `iterations`, Picard's go on to the `tolerance`."""

    terminal: Terminal = "rest"
    iterations: int | None = None
    tolerance: float = 1e-9
    choice: Choice = "state-change"


@dataclass(frozen=True)
class Inverted:
    """An input, and the samples at which the inverse had several solutions to choose from."""

    u: Signal
    ambiguous: Array = field(default_factory=lambda: np.zeros(0, dtype=int))

    @classmethod
    def counted(cls, u: Signal, solutions: Array) -> "Inverted":
        if not solutions.all():
            raise SolverError(
                f"the inverse has no solution at sample {np.argmin(solutions)}: the output falls "
                "in a gap between two locations. Another law.choice may avoid it, and "
                '"norm-optimal" needs no inverse.'
            )
        return cls(u, np.flatnonzero(solutions > 1))

    @property
    def notes(self) -> tuple[str, ...]:
        if not len(self.ambiguous):
            return ()
        return (
            f"The inverse is not unique at {len(self.ambiguous)} of the model's samples, first at "
            f"{self.ambiguous[0]}: law.choice picks among the solutions.",
        )


class Inverse(Protocol):
    def __call__(self, y: Signal) -> Inverted:
        """g⁻¹(y): the input for which the model gives y."""

    def derivative(self, y: Signal, e: Signal) -> Inverted:
        """(∂g⁻¹/∂y)(y) e. Noise may put y where there is no solution; the nearest then serves."""
