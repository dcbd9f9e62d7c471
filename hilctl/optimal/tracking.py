"""The problem that every optimising law comes down to, and its solution without limits."""

from dataclasses import dataclass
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
_SOLVED = 1e-9  # the relative squared error of the step that needs no further round
_ROUGH = 1e-4  # and that at which the operator is told
_UNFINISHED = (
    "The solver stopped short of the best step, so this update may gain less than it could. "
    "The usual cause is a noisy measured response."
)


@dataclass(frozen=True)
class Tracking:
    """Minimise Σ q (error − G v)² + r (v − pull)² over v, where r > 0.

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

    def solve(self) -> Signal:
        """By a Riccati sweep if G has states, and otherwise by conjugate gradients."""
        if isinstance(self.system, Linearization):
            return riccati.follow(self.system, self.policy)
        return self._refined()

    # With states

    @property
    def linearization(self) -> Linearization:
        assert isinstance(self.system, Linearization)
        return self.system

    @cached_property
    def policy(self) -> Array:
        """[K k] at each sample, of the best v = K δx + k."""
        return riccati.policy(self.linearization, self.error, self.q, self.r, self.pull)

    # With a convolution

    @property
    def convolution(self) -> Convolution:
        assert isinstance(self.system, Convolution)
        return self.system

    def normal(self) -> Normal:
        """Half the cost's curvature."""
        q = np.broadcast_to(self.q, self.error.shape)
        r = np.broadcast_to(self.r, self.pull.shape)
        return Normal(self.convolution, q, r, caution=self.caution)

    def descent(self, v: Signal, y: Signal | float) -> Signal:
        """Half the cost's slope downhill, at v and y = G v."""
        slope = self.system.adjoint(self.q * (self.error - y)) + self.r * (self.pull - v)
        return slope - filtered(self.convolution, self.caution, v)

    def _refined(self) -> Signal:
        """Iterative refinement: each round solves for what the last one left."""
        normal = self.normal()
        v = np.zeros_like(self.pull)
        for _ in range(_ROUNDS):
            slope = self.descent(v, self.system.forward(v) if v.any() else 0.0)
            if not np.isfinite(slope).all():
                return v + np.nan
            # The curvature is at least r, which bounds the error of v.
            if np.vdot(slope, slope / self.r) <= _SOLVED**2 * np.vdot(v, self.r * v):
                return v
            change, is_converged = normal.solve(slope, _GAIN, _ITERATIONS)
            v = v + change
            if np.vdot(change, change) <= _SOLVED * np.vdot(v, v):
                return v
        if not is_converged and np.vdot(change, change) > _ROUGH * np.vdot(v, v):
            shortfalls.report(_UNFINISHED)
        return v
