"""A linear time-varying system: the lifted Jacobian G, without the N×N matrix."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hilctl.models.scan import Scan, Symbol
from hilctl.signals.signal import Array, Signal

# A motion is unstable if a perturbation grows by more than this: an error of a few percent in the
# model then spoils its prediction altogether.
UNSTABLE_GROWTH = 20.0
# Growth is sought between the ends of this many equal parts of a trial.
_PARTS = 16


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

    def reached(self, samples: int) -> Array:
        """(samples, outputs): whether any input can move that sample."""
        probe = np.random.default_rng(0).normal(1, 1, (samples, self.b.shape[-1]))
        return self.discounted(samples).forward(probe) != 0

    def scaled(self, factors: Array) -> "Linearization":
        return replace(self, c=self.c * factors[:, None], d=self.d * factors[:, None])

    def above(self, other: "Linearization") -> "Linearization":
        return replace(self, c=_stacked(self.c, other.c), d=_stacked(self.d, other.d))

    def deviations(self, v: Signal) -> Array:
        """δx at each sample."""
        everything = np.eye(self.states)[None], np.zeros((1, *self.b.shape[1:]))
        return Linearization(self.a, self.b, *everything).forward(v)

    def growth(self, samples: int) -> float:
        """The most by which a perturbation grows over any stretch of the trial.

        It is a spectral radius, so it has no units, and an integrator's drift does not count.
        """
        with np.errstate(over="ignore"):
            return float(np.exp(self._exponents[0] * (samples if len(self.a) == 1 else 1)))

    def is_unstable(self, samples: int) -> bool:
        return self.growth(samples) > UNSTABLE_GROWTH

    def discounted(self, samples: int) -> "Linearization":
        """The system without its exponential growth, by which to judge sizes."""
        if not self.is_unstable(samples):
            return self
        return replace(self, a=self.a * np.exp(-self._exponents[1]))

    @cached_property
    def _exponents(self) -> tuple[float, float]:
        """The logarithm of the greatest growth over a stretch, and of the fastest in a sample."""
        parts = np.array_split(self.a, min(_PARTS, len(self.a)))
        most = fastest = 0.0
        with np.errstate(all="ignore"):
            stretches = transitions = np.array([_product(part) for part in parts])
            for count in range(1, len(parts) + 1):
                finite = stretches[np.isfinite(stretches).all(axis=(1, 2))]
                exponent = float(np.log(np.abs(np.linalg.eigvals(finite)).max(initial=1.0)))
                most = max(most, exponent)
                fastest = max(fastest, exponent * len(parts) / (count * len(self.a)))
                stretches = transitions[count:] @ stretches[:-1]
        return most, fastest

    def gains(self, samples: int) -> Array:
        """For each input, roughly the most by which G magnifies it, by power iteration.

        Exponential growth is left out: it says how long the trial is, not how strong an input.
        """
        inputs, found, system = self.b.shape[-1], [], self.discounted(samples)
        for channel in np.eye(inputs):
            v, gain = channel * np.random.default_rng(0).normal(1, 1, (samples, 1)), 0.0
            for _ in range(4):
                v = channel * system.adjoint(system.forward(v / (np.linalg.norm(v) or 1.0)))
                gain = float(np.sqrt(np.linalg.norm(v)))
            found.append(gain)
        return np.where(np.greater(found, 0), found, max(found) or 1.0)


def _stacked(*series: Array) -> Array:
    samples = max(map(len, series))
    return np.concatenate([np.broadcast_to(s, (samples, *s.shape[1:])) for s in series], axis=1)


def _product(matrices: Array) -> Array:
    """The last times … times the first, by pairs."""
    while len(matrices) > 1:
        paired = len(matrices) // 2 * 2
        matrices = np.concatenate([matrices[1:paired:2] @ matrices[:paired:2], matrices[paired:]])
    return matrices[0]


@Scan
def _forward(x: Symbol, a: Symbol, b: Symbol, c: Symbol, d: Symbol, v: Symbol) -> list[Symbol]:
    return [a @ x + b @ v, c @ x + d @ v]


@Scan
def _adjoint(z: Symbol, a: Symbol, b: Symbol, c: Symbol, d: Symbol, e: Symbol) -> list[Symbol]:
    return [a.T @ z + c.T @ e, b.T @ z + d.T @ e]
