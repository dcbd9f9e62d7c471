"""The problem that every optimising law comes down to, and its solution without limits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hilctl import shortfalls
from hilctl.lifted.jacobian import Jacobian
from hilctl.models.convolution import Convolution
from hilctl.models.linearization import Linearization
from hilctl.optimal import riccati
from hilctl.optimal.normal import Normal, filtered
from hilctl.signals.signal import Array, Signal

# Each round of conjugate gradients starts from the true residual, and gains this share.
_ROUNDS, _GAIN, _ITERATIONS = 3, 1e-7, 200
_FEW = 60  # iterations, after which a dense factorisation is the quicker way
_SOLVED = 1e-9  # the relative squared error of the step that needs no further round
_ROUGH = 1e-4  # and that at which the operator is told
_UNFINISHED = (
    "The solver stopped short of the best step, so this update may gain less than it could."
)


@dataclass(frozen=True)
class Damping:
    """The cost of a step d: Σ size d² + roughness (Δd)², where d is 0 before a finite trial.

    `size` is (samples or 1, inputs) and positive, and `roughness` is (1, inputs).
    """

    size: Array
    roughness: Array | None = None

    def cost(self, d: Signal) -> float:
        """In a finite trial."""
        total = np.sum(self.size * d**2)
        if self.roughness is not None:
            total += np.sum(self.roughness * from_rest(d) ** 2)
        return float(total)


def from_rest(d: Signal) -> Signal:
    """Δd in a finite trial. Time is the last axis but one."""
    return np.diff(d, axis=-2, prepend=0.0)


@dataclass(frozen=True)
class Tracking:
    """Minimise Σ q (error − G v)² + r (v − pull)² + roughness (Δ(v − pull))² over v, where r > 0.

    `error` is (samples, outputs), and `pull` is (samples, inputs). q and r have a column for each
    channel, and a row for each sample or one for all. With a convolution, `caution` is a further
    weight on v, of the shape (frequencies, inputs).
    """

    system: Jacobian
    error: Signal
    q: Array
    r: Array
    pull: Signal
    caution: Array | None = None
    roughness: Array | None = None

    def solve(self) -> Signal:
        """By a Riccati sweep if G has states, and otherwise by conjugate gradients."""
        if not isinstance(self.system, Linearization):
            return self._refined()
        if self.roughness is None:
            return riccati.follow(self.system, self.policy)
        weights = self.q, self.r, self.pull, self.roughness
        return riccati.smooth_step(self.system, self.error, *weights)

    # With states

    @property
    def linearization(self) -> Linearization:
        assert isinstance(self.system, Linearization)
        return self.system

    @cached_property
    def policy(self) -> Array:
        """[K k] at each sample, of the best v = K δx + k. It leaves the roughness out."""
        return riccati.policy(self.linearization, self.error, self.q, self.r, self.pull)

    # With a convolution

    @property
    def convolution(self) -> Convolution:
        assert isinstance(self.system, Convolution)
        return self.system

    @cached_property
    def normal(self) -> Normal:
        """Half the cost's curvature."""
        q = np.broadcast_to(self.q, self.error.shape)
        r = np.broadcast_to(self.r, self.pull.shape)
        if self.roughness is None:
            return Normal(self.convolution, q, r, caution=self.caution)
        rate = np.tile(self.roughness, (len(r), 1))
        if not self.convolution.periodic:  # the first step is from 0, and not from the last sample
            r = np.vstack([r[:1] + self.roughness, r[1:]])
            rate[0] = 0.0
        return Normal(self.convolution, q, r, rate, self.caution)

    def descent(self, v: Signal, y: Signal | float) -> Signal:
        """Half the cost's slope downhill, at v and y = G v."""
        slope = self.system.adjoint(self.q * (self.error - y)) + self.normal.damped(self.pull - v)
        return slope - filtered(self.convolution, self.caution, v)

    def _refined(self) -> Signal:
        """Iterative refinement: each round solves for what the last one left."""
        normal = self.normal
        v = np.zeros_like(self.pull)
        for _ in range(_ROUNDS):
            slope = self.descent(v, self.system.forward(v) if v.any() else 0.0)
            if not np.isfinite(slope).all():
                return v + np.nan
            # The curvature is at least r, which bounds the error of v.
            if np.vdot(slope, slope / self.r) <= _SOLVED**2 * np.vdot(v, self.r * v):
                return v
            has_recourse = normal.fits_densely and not normal.densely
            change, is_converged = normal.solve(slope, _GAIN, _FEW if has_recourse else _ITERATIONS)
            if has_recourse and not is_converged:
                normal = replace(normal, densely=True)
            v = v + change
            if np.vdot(change, change) <= _SOLVED * np.vdot(v, v):
                return v
        if not is_converged and np.vdot(change, change) > _ROUGH * np.vdot(v, v):
            shortfalls.report(_UNFINISHED)
        return v
