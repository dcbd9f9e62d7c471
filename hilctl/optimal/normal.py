"""The normal equations of a convolution, by preconditioned conjugate gradients.

The products are FFTs of the response itself, so a poor preconditioner costs only time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TypeAlias

import numpy as np
from scipy import fft, linalg

from hilctl.models.convolution import Convolution
from hilctl.optimal.blocks import Blocks, Sweep, triangle
from hilctl.optimal.hankel import Realization, realize
from hilctl.signals.signal import Array, Signal

_Solve: TypeAlias = Callable[[Signal], Signal]

# Up to this many unknowns a dense factorisation is the quickest: always, and where no few states
# fit the response.
_FEW, _FEW_FOR_INEXACT = 128, 600
_PINNED = 1e40  # times the weight of any other input


@dataclass(frozen=True)
class Normal:
    """Gᵀ q G + r + Dᵀ rate D + caution, where D v is each sample less the one before.

    The weights have a row for each sample. `caution` has one for each frequency of G's spectrum.
    """

    system: Convolution
    q: Signal
    r: Signal
    rate: Signal | None = None
    caution: Array | None = None

    def times(self, v: Signal) -> Signal:
        product = self.system.adjoint(self.q * self.system.forward(v)) + self.r * v
        if self.rate is not None:
            product += difference_adjoint(self.rate * difference(v))
        return product + filtered(self.system, self.caution, v)

    def solve(self, target: Signal, tolerance: float, iterations: int) -> tuple[Signal, bool]:
        """The solution to that tolerance, in the norm of the cost, and whether it got so far.

        Each iteration lowers the cost, so one that is cut short is still a step downhill.
        """
        v, residual = np.zeros_like(target), target
        direction = self.precondition(residual)
        first = size = np.vdot(residual, direction)
        for _ in range(iterations):
            product = self.times(direction)
            if not (curvature := np.vdot(direction, product)) > 0:
                break
            v, residual = v + size / curvature * direction, residual - size / curvature * product
            # The curvature is at least r, which bounds the error without a sweep.
            if np.vdot(residual, residual / self.r) <= tolerance**2 * first:
                break
            guess, former = self.precondition(residual), size
            if not (size := np.vdot(residual, guess)) > tolerance**2 * first:
                break
            direction = guess + size / former * direction
        else:
            return v, False
        return v, True

    @property
    def is_direct(self) -> bool:
        """Whether `precondition` is itself the solution."""
        is_few = max(self.r.size, self.q.size) <= _FEW_FOR_INEXACT
        return self.caution is None and (is_few or realize(self.system).is_exact)

    @cached_property
    def precondition(self) -> _Solve:
        system, unknowns = self.system, max(self.r.size, self.q.size)
        if system.periodic and self.rate is None and _is_constant(self.q) and _is_constant(self.r):
            return self._circulant()
        r = self.r if self.caution is None else self.r + np.median(self.caution, axis=0)
        if unknowns <= _FEW or (unknowns <= _FEW_FOR_INEXACT and not realize(system).is_exact):
            return self._dense(r)
        return self._swept(r)

    def _circulant(self) -> _Solve:
        """A periodic problem with constant weights is a small one at each frequency."""
        g = np.sqrt(self.q[0, :, None]) * self.system.spectrum
        r = self.r[0] + (np.zeros((len(g), 1)) if self.caution is None else self.caution)
        rows = np.concatenate([g, np.sqrt(r)[..., None] * np.eye(r.shape[1])], axis=1)
        root = np.linalg.inv(np.linalg.qr(rows, "r"))
        inverse = root @ root.conj().mT
        return lambda b: fft.irfft(np.matvec(inverse, fft.rfft(b, axis=0)), len(b), axis=0)

    def _dense(self, r: Signal) -> _Solve:
        rows = np.sqrt(self.q).reshape(-1, 1) * _matrix(self.system)
        if self.rate is not None:
            steps = difference(np.eye(r.size).reshape(*r.shape, -1)).reshape(r.size, -1)
            rows = np.vstack([rows, np.sqrt(self.rate).reshape(-1, 1) * steps])
        factor = triangle(np.diag(np.sqrt(r).ravel()), rows), False
        return lambda b: linalg.cho_solve(factor, b.ravel(), check_finite=False).reshape(b.shape)

    def _swept(self, r: Signal) -> _Solve:
        """By a Riccati sweep of the states that fit the response, with the dead times taken out."""
        states, samples, periodic = realize(self.system), len(r), self.system.periodic
        r = r + self.q.mean(axis=0) @ states.misfit
        times = np.arange(samples + (0 if periodic else states.input_delays.max()))[:, None]
        at_inputs, at_outputs = times - states.input_delays, times + states.output_delays

        def spread(signal: Signal, at: Array, outside: float = 0.0) -> Signal:
            if len(at) == samples and not at[0].any():
                return signal
            taken = np.take_along_axis(signal, at % samples, axis=0)
            return taken if periodic else np.where((at >= 0) & (at < samples), taken, outside)

        q = spread(self.q, at_outputs)
        if self.rate is not None:
            q = np.hstack([q, spread(self.rate, at_inputs)])
        blocks = _blocks(states, self.rate is not None, len(times))
        sweep = Sweep(blocks, q, spread(r, at_inputs, _PINNED * r.max()), periodic=periodic)

        def solve(b: Signal) -> Signal:
            v = sweep.solve(spread(b, at_inputs))
            if not states.input_delays.any():
                return v
            return np.take_along_axis(v, (times[:samples] + states.input_delays) % len(v), axis=0)

        return solve


def difference(v: Signal) -> Signal:
    """D v. The first row is the step from the end of a period to its start."""
    return v - np.roll(v, 1, axis=0)


def difference_adjoint(steps: Signal) -> Signal:
    return steps - np.roll(steps, -1, axis=0)


def filtered(system: Convolution, gains: Array | None, v: Signal) -> Signal | float:
    if gains is None:
        return 0.0
    return fft.irfft(gains * fft.rfft(v, system.size, axis=0), system.size, axis=0)[: len(v)]


def _is_constant(weights: Signal) -> bool:
    return bool(np.all(weights == weights[0]))


@lru_cache(maxsize=1)
def _matrix(system: Convolution) -> Array:
    samples, outputs, _ = system.response.shape
    lags = np.subtract.outer(*2 * [np.arange(samples)])
    entries = system.response[lags] * ((lags >= 0) | system.periodic)[..., None, None]
    return np.reshape(entries.transpose(0, 2, 1, 3), (samples * outputs, -1))


@lru_cache(maxsize=2)
def _blocks(states: Realization, rated: bool, samples: int) -> Blocks:
    a, b, c, d = states.a, states.b, states.c, states.d
    if not rated:
        return Blocks(a, b, c, d, samples)
    # The last input joins the states, and the step from it joins the outputs.
    one = np.eye(b.shape[1])
    a, c = linalg.block_diag(a, 0 * one), linalg.block_diag(c, -one)
    return Blocks(a, np.vstack([b, one]), c, np.vstack([d, one]), samples)
