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
from hilctl.optimal.blocks import Blocks, Sweep, qr_update
from hilctl.optimal.hankel import Realization, realize
from hilctl.signals.signal import Array, Signal

# From a right-hand side to an approximate solution, both (samples, inputs).
_Preconditioner: TypeAlias = Callable[[Signal], Signal]

# Up to this many unknowns a dense factorisation is the quickest.
_FEW = 128
_FEW_FOR_INEXACT = 600  # the same, where no few states fit the response
_MOST_DENSE = 2000  # the same, where a sweep has proved a poor preconditioner
# An input outside the trial is held at 0 by this many times the weight of any other.
_PINNED = 1e40
_MOST_KEPT = 40e6  # bytes of a sweep that is kept for the next update


@dataclass(frozen=True)
class Normal:
    """The matrix Gᵀ q G + r + Dᵀ rate D + caution, where D v is each sample less the one before.

    q         (samples, outputs)
    r         (samples, inputs), positive
    rate      (samples, inputs)
    caution   (frequencies, inputs), at the frequencies of G's spectrum
    """

    system: Convolution
    q: Signal
    r: Signal
    rate: Signal | None = None
    caution: Array | None = None
    # Whether to factorise the whole matrix, whatever its size.
    densely: bool = False

    def times(self, v: Signal) -> Signal:
        """The matrix times v. Both are (samples, inputs)."""
        y = self.system.forward(v)
        product = self.system.adjoint(self.q * y) + self.damped(v)
        return product + filtered(self.system, self.caution, v)

    def damped(self, v: Signal) -> Signal:
        """(r + Dᵀ rate D) v."""
        if self.rate is None:
            return self.r * v
        return self.r * v + difference_adjoint(self.rate * difference(v))

    def solve(self, target: Signal, tolerance: float, iterations: int) -> tuple[Signal, bool]:
        """Preconditioned conjugate gradients, for a `target` of (samples, inputs).

        Returns the solution to that relative tolerance, in the norm of the cost, and whether it
        got so far. Each iteration lowers the cost, so one that is cut short is still downhill.
        """
        v = np.zeros_like(target)
        residual = target
        direction = self.precondition(residual)
        # With an exact preconditioner, this is the squared error in the norm of the cost.
        energy = np.vdot(residual, direction)
        enough = tolerance**2 * energy

        # Two tests are written with `not`, so that a NaN also ends the loop.
        for _ in range(iterations):
            product = self.times(direction)
            curvature = np.vdot(direction, product)
            if not curvature > 0:
                return v, True
            step_length = energy / curvature
            v = v + step_length * direction
            residual = residual - step_length * product

            # The matrix is at least r, which bounds the error without a sweep.
            if np.vdot(residual, residual / self.r) <= enough:
                return v, True
            preconditioned = self.precondition(residual)
            new_energy = np.vdot(residual, preconditioned)
            if not new_energy > enough:
                return v, True
            direction = preconditioned + new_energy / energy * direction
            energy = new_energy
        return v, False

    @property
    def is_direct(self) -> bool:
        """Whether `precondition` is itself the solution."""
        if self.caution is not None:
            return False
        return self._unknowns <= _FEW_FOR_INEXACT or realize(self.system).is_exact

    @cached_property
    def precondition(self) -> _Preconditioner:
        """The quickest factorisation that suits the problem: circulant, dense or Riccati."""
        weights = [self.q, self.r] + ([] if self.rate is None else [self.rate])
        if self.system.periodic and all(map(_is_constant, weights)):
            return self._circulant()

        # The others work in time, where a typical value must stand in for a weight by frequency.
        r = self.r
        if self.caution is not None:
            r = r + np.median(self.caution, axis=0)
        if self.densely or self._unknowns <= _FEW:
            return self._dense(r)
        if self._unknowns <= _FEW_FOR_INEXACT and not realize(self.system).is_exact:
            return self._dense(r)
        return self._swept(r)

    @property
    def fits_densely(self) -> bool:
        return self._unknowns <= _MOST_DENSE

    @property
    def _unknowns(self) -> int:
        """The longer side of G."""
        return max(self.r.size, self.q.size)

    def _circulant(self) -> _Preconditioner:
        """By the DFT: periodic and with constant weights, the problem is one small least-squares
        problem at each frequency."""
        frequencies, _, inputs = self.system.spectrum.shape
        r = np.broadcast_to(self.r[0], (frequencies, inputs))
        if self.rate is not None:
            differences = 2 * np.sin(np.pi * fft.rfftfreq(len(self.r)))  # |1 − 1/z|
            r = r + self.rate[0] * differences[:, None] ** 2
        if self.caution is not None:
            r = r + self.caution

        # QR of [√q G; √r] gives the Cholesky factor without squaring the condition number.
        output_rows = np.sqrt(self.q[0, :, None]) * self.system.spectrum
        input_rows = np.sqrt(r)[..., None] * np.eye(inputs)
        factor = np.linalg.qr(np.concatenate([output_rows, input_rows], axis=1), "r")
        inverse_factor = np.linalg.inv(factor)
        inverse = inverse_factor @ inverse_factor.conj().mT

        def solve(target: Signal) -> Signal:
            spectrum = np.matvec(inverse, fft.rfft(target, axis=0))
            return fft.irfft(spectrum, len(target), axis=0)

        return solve

    def _dense(self, r: Signal) -> _Preconditioner:
        """By the Cholesky factor of the whole matrix, from QR of [√r; √q G; √rate D]."""
        rows = np.sqrt(self.q).reshape(-1, 1) * _toeplitz(self.system)
        if self.rate is not None:
            unit_signals = np.eye(r.size).reshape(*r.shape, r.size)
            difference_matrix = difference(unit_signals).reshape(r.size, r.size)
            rate_rows = np.sqrt(self.rate).reshape(-1, 1) * difference_matrix
            rows = np.vstack([rows, rate_rows])
        upper = qr_update(np.diag(np.sqrt(r).ravel()), rows)

        def solve(target: Signal) -> Signal:
            v = linalg.cho_solve((upper, False), target.ravel(), check_finite=False)
            return v.reshape(target.shape)

        return solve

    def _swept(self, r: Signal) -> _Preconditioner:
        """By a Riccati sweep of the states that fit the response.

        The sweep runs on the time of those states, which has no dead times: an input is given
        before it reaches them, and an output is measured after it leaves them.
        """
        realization = realize(self.system)
        input_delays = realization.input_delays
        periodic = self.system.periodic
        samples = len(r)
        # What the states leave out of the response counts as a weight on the input.
        r = r + self.q.mean(axis=0) @ realization.misfit

        # Unless it wraps round, the sweep goes on until the last input has arrived.
        sweep_samples = samples if periodic else samples + input_delays.max()
        times = np.arange(sweep_samples)[:, None]
        input_times = times - input_delays
        output_times = times + realization.output_delays

        sweep_r = _shifted(r, input_times, periodic, outside=_PINNED * r.max())
        sweep_q = _shifted(self.q, output_times, periodic)
        if self.rate is not None:
            sweep_q = np.hstack([sweep_q, _shifted(self.rate, input_times, periodic)])
        blocks = _blocks(realization, self.rate is not None, len(times))
        sweep = _latest_sweep.of(blocks, sweep_q, sweep_r, periodic)

        def solve(target: Signal) -> Signal:
            v = sweep.solve(_shifted(target, input_times, periodic))
            if not input_delays.any():
                return v
            arrival_times = (times[:samples] + input_delays) % sweep_samples
            return np.take_along_axis(v, arrival_times, axis=0)

        return solve


class _LatestSweep:
    """A law with fixed weights needs the very same sweep in each update."""

    def __init__(self) -> None:
        self._kept: tuple[Blocks, Signal, Signal, Sweep] | None = None

    def of(self, blocks: Blocks, q: Signal, r: Signal, periodic: bool) -> Sweep:
        kept, self._kept = self._kept, None
        if kept and kept[0] is blocks and np.array_equal(kept[1], q) and np.array_equal(kept[2], r):
            self._kept = kept
            return kept[3]
        del kept  # before the new one takes as much memory again
        sweep = Sweep(blocks, q, r, periodic=periodic)
        if sweep.nbytes <= _MOST_KEPT:
            self._kept = blocks, q, r, sweep
        return sweep


_latest_sweep = _LatestSweep()


def difference(v: Signal) -> Signal:
    """D v. The first row is the step from the end of a period to its start."""
    return v - np.roll(v, 1, axis=0)


def difference_adjoint(steps: Signal) -> Signal:
    """Dᵀ steps."""
    return steps - np.roll(steps, -1, axis=0)


def filtered(system: Convolution, gains: Array | None, v: Signal) -> Signal | float:
    """v through a zero-phase filter with `gains` of (frequencies, inputs), or 0 without any."""
    if gains is None:
        return 0.0
    spectrum = gains * fft.rfft(v, system.size, axis=0)
    return fft.irfft(spectrum, system.size, axis=0)[: len(v)]


def _is_constant(weights: Signal) -> bool:
    return bool(np.all(weights == weights[0]))


def _shifted(signal: Signal, times: Array, periodic: bool, outside: float = 0.0) -> Signal:
    """Each channel at its own run of `times`, which like the result is (any, channels).

    Beyond its ends, a signal that is not periodic has the value `outside`.
    """
    samples = len(signal)
    if len(times) == samples and not times[0].any():
        return signal
    wrapped = np.take_along_axis(signal, times % samples, axis=0)
    if periodic:
        return wrapped
    is_inside = (times >= 0) & (times < samples)
    return np.where(is_inside, wrapped, outside)


@lru_cache(maxsize=1)
def _toeplitz(system: Convolution) -> Array:
    """G as a block Toeplitz matrix, (samples × outputs, samples × inputs)."""
    samples, outputs, inputs = system.response.shape
    times = np.arange(samples)
    lags = times[:, None] - times
    entries = system.response[lags]  # a negative lag wraps round, as it does in a period
    if not system.periodic:
        entries[lags < 0] = 0.0
    return np.reshape(entries.transpose(0, 2, 1, 3), (samples * outputs, samples * inputs))


@lru_cache(maxsize=2)
def _blocks(realization: Realization, with_rate: bool, samples: int) -> Blocks:
    """The realization, lifted. `with_rate`, it has D v as further outputs."""
    if not with_rate:
        return Blocks(realization.a, realization.b, realization.c, realization.d, samples)
    # The last input joins the states, and the step from it joins the outputs.
    identity = np.eye(realization.b.shape[1])
    a = linalg.block_diag(realization.a, np.zeros_like(identity))
    b = np.vstack([realization.b, identity])
    c = linalg.block_diag(realization.c, -identity)
    d = np.vstack([realization.d, identity])
    return Blocks(a, b, c, d, samples)
