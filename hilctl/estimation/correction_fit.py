"""Fitting the correction to the steps between trials, by Bayesian least squares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from hilctl.estimation.bands import Bands, power
from hilctl.estimation.correction import Correction, lead
from hilctl.estimation.tuning import (
    CLEARLY,
    FORGETTING,
    NEGLIGIBLE,
    SIGNIFICANT,
    STEPS,
    TAP_DECAY,
    TAPS,
)
from hilctl.signals.signal import Array, Signal
from hilctl.task.horizon import FINITE, Horizon

_LONGEST = 2048  # samples of a step that are fitted
_ROWS = TAPS  # of a step's cosines that are all fitted; the higher ones are thinned to as many
_ITERATIONS = 4
# Of a step's power: what it leaves is never taken for less, or one step would rule out all others.
_EXACT = 1e-5
_TINY = 1e-300


@dataclass(frozen=True)
class Step:
    """The change of the output between two trials, as the model expects it and as measured."""

    expected: Signal
    measured: Signal
    horizon: Horizon = FINITE

    def is_answered(self, white: Array, gain: float) -> bool:
        """Whether the output changed by more than its noise in any band. Where far more was
        expected it takes more, since a false answer there would show a weak machine."""
        bands, expected, measured = self._powers()
        strictness = CLEARLY if gain**2 * expected.sum() > CLEARLY * measured.sum() else 1.0
        return bool(bands.stands_out(measured, 2 * white[:, None] * strictness).any())

    def is_small(self, white: Array) -> bool:
        """Whether it is of about the noise's size, both as expected and as measured."""
        return bool(max(map(power, (self.expected, self.measured))) < CLEARLY**2 * white.mean())

    def information(self, white: Array, gain: float) -> Array:
        """By output and band, the expected change's power, wherever either rose above the noise.

        A smaller step seems to work whatever the machine, since it was made to cancel the very
        noise that then goes away by itself.
        """
        bands, expected, measured = self._powers()
        larger = np.maximum(gain**2 * expected, measured)
        return expected * bands.stands_out(larger, 2 * white[:, None])

    def _powers(self) -> tuple[Bands, Array, Array]:
        bands, both = Bands.of(len(self.expected)), (self.expected, self.measured)
        expected, measured = (bands.mean(self.horizon.cosines(s) ** 2) for s in both)
        return bands, expected, measured


def fit_correction(
    steps: Sequence[Step],
    white: Array,
    nuisances: Sequence[Sequence[Array]],
    *,
    static: bool,
    forget: bool = True,
) -> Correction | None:
    """None if the machine has shown no response. Steps are oldest first.

    Each output has its `white` noise's variance, and in each step rows of shapes that say
    nothing of H.
    A `static` correction is a matrix of gains. Unless it may `forget`, old steps count in full.
    """
    samples, outputs = steps[0].expected.shape
    sizes = np.sqrt(sum(np.sum(step.expected**2, axis=0) for step in steps))
    sizes = np.maximum(sizes / (sizes.max() or 1.0), 1e-15) if sizes.any() else np.ones(outputs)
    count = 1 if static else max(min(samples // 3, TAPS // outputs), 1)
    blocks = [
        _Block(step, sizes, count, white, each) for step, each in zip(steps, nuisances, strict=True)
    ]
    blocks = [block for block in blocks if block.expected.any()]
    if (gain := _gain(blocks)) is None:
        return None
    lags = np.arange(count) - lead(count)
    # A wrong gain or lag needs a few taps, and a resonance that the model lacks needs them all.
    lengths = TAP_DECAY * count * CLEARLY ** np.arange(-2, 2)[:, None]
    decays = np.exp(-np.where(lags < 0, -CLEARLY * lags, lags) / lengths)
    priors = np.repeat(decays / decays.sum(axis=1, keepdims=True), outputs, axis=1)
    ages = _ages(blocks, gain) ** forget
    rows, covariances = zip(
        *(_fit(blocks, i, gain, priors, ages) for i in range(outputs)), strict=True
    )
    taps = np.reshape(rows, (outputs, count, outputs)).transpose(1, 0, 2).copy()
    taps[lead(count)] += gain * np.eye(outputs)
    mean = np.mean(covariances, axis=0)
    covariance = np.array([np.trace(mean, distance * outputs) for distance in range(count)])
    return Correction(taps, sizes, gain, covariance, steps[0].horizon)


class _Block:
    """One step's rows of the regression: its cosines, where it rose above the noise."""

    def __init__(
        self, step: Step, sizes: Array, count: int, white: Array, nuisances: Sequence[Array]
    ) -> None:
        ahead, rows, outputs = lead(count), _liveliest(step.expected / sizes), len(sizes)
        padded = step.horizon.padded(step.expected / sizes, count - 1 - ahead, ahead)
        lagged = sliding_window_view(padded, count, axis=0)[rows, :, ::-1]
        # A stretch of a period has ends.
        cosines = (step.horizon if len(lagged) == len(step.expected) else FINITE).cosines
        regressors = cosines(lagged.transpose(0, 2, 1).reshape(len(lagged), -1))
        expected = regressors[ahead * outputs : (ahead + 1) * outputs]
        measured, bands = cosines(step.measured[rows] / sizes), Bands.of(len(lagged))
        self.noise = 2 * white / sizes**2
        powers = bands.mean(expected**2)
        larger = np.maximum(powers, bands.mean(measured**2))
        kept = np.logical_or.reduce(bands.stands_out(larger, self.noise[:, None]))
        chosen = np.flatnonzero(bands.spread(kept))
        chosen = np.append(chosen[:_ROWS], chosen[_ROWS :: len(chosen) // _ROWS or 1])
        counts = np.diff(np.searchsorted(chosen, bands.edges))
        self.bands, self.power = (
            Bands(np.append(0, np.cumsum(counts[counts > 0]))),
            powers[:, counts > 0],
        )
        self.regressors, self.expected, self.measured = (
            each[:, chosen] for each in (regressors, expected, measured)
        )
        self.nuisances = [cosines(each[:, rows].T)[:, chosen] for each in nuisances]

    def whitened(self, rows: Array, variances: Array, output: int) -> Array:
        weights = self.bands.spread(variances**-0.5)
        rows = rows * weights
        if len(shapes := self.nuisances[output]):
            basis = linalg.orth((shapes * weights).T)
            rows -= rows @ basis @ basis.T
        return rows


def _gain(blocks: Sequence[_Block]) -> float | None:
    """The ratio of the measured changes to the expected, or None if none was measured.

    A step counts by how well a plain factor fits it. Where none does, as with a long delay or
    swapped channels, the ratio of their powers still gives the size.
    """
    cross = information = response = 0.0
    for block in blocks:
        x, y, noise = block.expected.ravel(), block.measured.ravel(), block.noise.mean()
        left = np.sum((y - x * (x @ y) / (x @ x + _TINY)) ** 2) / max(len(x) - 1, 1)
        weight = 1 / (left + noise + _EXACT * np.mean(y**2) + _TINY)
        cross, information = cross + weight * x @ y, information + weight * x @ x
        response += weight * max(y @ y - CLEARLY * noise * len(y), 0.0)
    size = np.sqrt(response / (information + _TINY))
    if cross**2 > SIGNIFICANT**2 * information > 0:
        return float(np.sign(cross) * max(abs(cross) / information, size / np.sqrt(CLEARLY)))
    return max(float(size), 1.0) if size else None  # weak only on a plain factor's word


def _ages(blocks: Sequence[_Block], gain: float) -> Array:
    """How many times less each step counts. A newer step makes it older only if that one did about
    what the plain gain expects. One that did not may have met a drift or a disturbance."""
    missed = [np.sum((b.measured - gain * b.expected) ** 2) / np.sum(b.expected**2) for b in blocks]
    sound = np.less(missed, gain**2 / 2)
    return FORGETTING ** np.minimum(np.cumsum(sound[::-1])[::-1] - sound, STEPS // 2)


class _Residual:
    """What one step leaves unexplained in one output: its variance in each band."""

    def __init__(self, block: _Block, output: int, gain: float, age: float) -> None:
        self.block, self.wanted = block, block.measured[output] - gain * block.expected[output]
        plain, expected = block.bands.mean(self.wanted**2), gain**2 * block.power[output]
        noise = block.noise[output] + _TINY
        self._least = noise + _EXACT * expected
        # Where the plain gain does well, H is not excused for doing worse. The many weak bands of
        # a smooth step would otherwise have its few strong ones given up for their sake.
        self._most = np.where(plain < NEGLIGIBLE * expected, plain, np.inf)
        # Only the machine's nonlinearity makes a step age, and noise hides that in a small one.
        self._age = 1 + (age - 1) * np.minimum(NEGLIGIBLE * expected, noise) / noise
        # A large answer to a small step gets a hearing, or a resonance would pass for noise.
        is_small = expected < CLEARLY**2 * noise
        self._set(np.where(is_small, np.minimum(plain, CLEARLY * self._least), plain))

    def revise(self, misfits: Array, leverage: Array) -> None:
        """From the whitened misfits of its rows, and the share of each that the fit took up."""
        left, free = self.block.bands.mean(np.array([misfits**2, 1 - leverage]))
        self._set(np.minimum(self.variances * left / np.maximum(free, _EXACT), self._most))

    def _set(self, variances: Array) -> None:
        self.variances = self._age * np.maximum(variances, self._least)


def _fit(
    blocks: Sequence[_Block], output: int, gain: float, priors: Array, ages: Array
) -> tuple[Array, Array]:
    """One output's taps less the plain gain, and their covariance.

    The prior is a sum of the rows of `priors`. Their scales, and the variance that each step
    leaves in each band, come from the data by MacKay's fixed point. So a spoilt step or band
    counts for little.
    """
    steps = [_Residual(b, output, gain, age) for b, age in zip(blocks, ages, strict=True)]
    cuts = np.cumsum([len(step.wanted) for step in steps])[:-1]
    scales = first = np.full(len(priors), gain**2 / len(priors))
    for _ in range(_ITERATIONS):
        spread = np.sqrt(scales @ priors)
        rows = np.hstack(
            [
                s.block.whitened(
                    np.vstack([s.block.regressors * spread[:, None], s.wanted]), s.variances, output
                )
                for s in steps
            ]
        )
        x, y = rows[:-1], rows[-1]
        root = linalg.cholesky(x @ x.T + np.eye(len(x)), lower=True, check_finite=False)
        inverse = linalg.lapack.dtrtri(root, lower=True)[0]
        solved = inverse @ x
        theta, leverage = inverse.T @ (solved @ y), np.sum(solved**2, axis=0)
        parts = np.split(np.array([y - theta @ x, leverage]), cuts, axis=1)
        for step, part in zip(steps, parts, strict=True):
            step.revise(*part)
        shares = scales[:, None] * priors / spread**2
        determined = shares @ (1 - np.sum(inverse**2, axis=0))
        scales = (scales * (shares @ theta**2) + first) / (determined + 1)
    return theta * spread, (inverse * spread).T @ (inverse * spread)


def _liveliest(expected: Signal) -> slice:
    """The stretch of a long trial in which the step did most."""
    if len(expected) <= _LONGEST:
        return slice(None)
    energy = np.append(0, np.cumsum(np.sum(expected**2, axis=1)))
    first = int(np.argmax(energy[_LONGEST:] - energy[:-_LONGEST]))
    return slice(first, first + _LONGEST)
