"""The problem that every optimising law comes down to, and its solution without limits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hilctl.models.convolution import Convolution
from hilctl.models.linearization import Linearization
from hilctl.optimal import riccati
from hilctl.optimal.normal import Normal, filtered
from hilctl.signals.signal import Array, Signal

# Each round of conjugate gradients starts from the true residual, and gains this share.
_ROUNDS, _GAIN, _ITERATIONS = 3, 1e-7, 200
_SOLVED = 1e-9  # the relative error of the step that needs no further round


@dataclass(frozen=True)
class Tracking:
    """Minimise Σ q (error − G v)² + r (v − pull)² over v, where r > 0.

    q and r have a column for each channel, and a row for each sample or one for all. With a
    convolution, `caution` is a further weight on v, by frequency and input.
    """

    system: Linearization | Convolution
    error: Signal
    q: Array
    r: Array
    pull: Signal
    caution: Array | None = None

    def solve(self) -> Signal:
        if isinstance(self.system, Linearization):
            return riccati.follow(self.system, self.policy)
        normal, v = self.normal(), np.zeros_like(self.pull)
        for _ in range(_ROUNDS):
            slope = self.descent(v, self.system.forward(v) if v.any() else 0.0)
            if not np.isfinite(slope).all():
                return v + np.nan
            if np.vdot(slope, slope / self.r) <= _SOLVED**2 * np.vdot(v, self.r * v):
                break
            # What a round changes is what the last one left, and it leaves as small a share.
            v = v + (change := normal.solve(slope, _GAIN, _ITERATIONS)[0])
            if np.vdot(change, change) <= _SOLVED * np.vdot(v, v):
                break
        return v

    @cached_property
    def policy(self) -> Array:
        """[K k] at each sample, of the best v = K δx + k."""
        assert isinstance(self.system, Linearization)
        return riccati.policy(self.system, self.error, self.q, self.r, self.pull)

    def normal(self) -> Normal:
        """Half the cost's curvature."""
        assert isinstance(self.system, Convolution)
        q, r = np.broadcast_to(self.q, self.error.shape), np.broadcast_to(self.r, self.pull.shape)
        return Normal(self.system, q, r, caution=self.caution)

    def descent(self, v: Signal, y: Signal | float) -> Signal:
        """Half the cost's slope downhill, at v and y = G v."""
        assert isinstance(self.system, Convolution)
        slope = self.system.adjoint(self.q * (self.error - y)) + self.r * (self.pull - v)
        return slope - filtered(self.system, self.caution, v)
