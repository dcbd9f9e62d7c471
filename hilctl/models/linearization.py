"""A linear time-varying system: the lifted Jacobian G, without the N×N matrix."""

from dataclasses import dataclass

import numpy as np

from hilctl.models.scan import Scan, Symbol
from hilctl.signals.signal import Array, Signal


@dataclass(frozen=True)
class Linearization:
    """δx⁺ = A δx + B δu, δy = C δx + D δu. Each array has a matrix a sample, or one for all."""

    a: Array
    b: Array
    c: Array
    d: Array

    @property
    def states(self) -> int:
        return self.a.shape[-1]

    def forward(self, v: Signal) -> Signal:
        """G v."""
        return _forward(np.zeros(self.states), self.a, self.b, self.c, self.d, v)[1]

    def adjoint(self, e: Signal) -> Signal:
        """Gᵀ e."""
        return _adjoint(np.zeros(self.states), self.a, self.b, self.c, self.d, e, reverse=True)[1]

    def gains(self, samples: int) -> Array:
        """For each input, roughly the most by which G magnifies it, by power iteration."""
        inputs, found = self.b.shape[-1], []
        for channel in np.eye(inputs):
            v, gain = channel * np.random.default_rng(0).normal(1, 1, (samples, 1)), 0.0
            for _ in range(4):
                v = channel * self.adjoint(self.forward(v / (np.linalg.norm(v) or 1.0)))
                gain = float(np.sqrt(np.linalg.norm(v)))
            found.append(gain)
        return np.where(np.greater(found, 0), found, max(found) or 1.0)


@Scan
def _forward(x: Symbol, a: Symbol, b: Symbol, c: Symbol, d: Symbol, v: Symbol) -> list[Symbol]:
    return [a @ x + b @ v, c @ x + d @ v]


@Scan
def _adjoint(z: Symbol, a: Symbol, b: Symbol, c: Symbol, d: Symbol, e: Symbol) -> list[Symbol]:
    return [a.T @ z + c.T @ e, b.T @ z + d.T @ e]
