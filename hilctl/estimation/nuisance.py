"""Errors of a known shape whose size is new in each trial. No input can cancel them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy import fft, linalg, ndimage

from hilctl.estimation.smoother import Smoother
from hilctl.estimation.tuning import BAND, SIGNIFICANT
from hilctl.signals.signal import Array, Signal
from hilctl.task.horizon import Horizon

Kind: TypeAlias = Literal["shift", "offset", "start", "line"]

# In a shorter trial, any few shapes would explain most of an error.
SHORTEST = BAND**2
_LOBE = 3  # frequency bins to either side over which the window spreads a line
_REACH = 2 * _LOBE + 1  # bins from a line to the middle of the background on either side
_MOST = 4  # lines
# The squared correlation from which a shift of the trigger looks like a delay of the step.
_LOOKS_ALIKE = 0.25
_TINY = 1e-300  # keeps a divisor from being 0


@dataclass(frozen=True)
class Nuisance:
    """`shapes` is (shapes, samples). `frequency` is a line's, in cycles a sample."""

    kind: Kind
    shapes: Array
    frequency: float = 0.0

    @classmethod
    def line(cls, frequency: float, samples: int) -> "Nuisance":
        """A spectral line: a sine of any amplitude and phase."""
        angle = 2 * np.pi * frequency * np.arange(samples)
        return cls("line", np.array([np.sin(angle), np.cos(angle)]), frequency)


@dataclass(frozen=True)
class Prior:
    """A Gaussian for the sizes of some `shapes`, which are (shapes, cosines).

    `means` is (trials, shapes), and `variances` is (shapes,).
    """

    shapes: Array
    means: Array
    variances: Array

    def extended(self, shapes: Array, variances: Array, means: Array | None = None) -> "Prior":
        """With further shapes, whose means are 0 unless they are given."""
        if means is None:
            means = np.zeros((len(self.means), len(shapes)))
        return Prior(
            np.vstack([self.shapes, shapes]),
            np.hstack([self.means, means]),
            np.append(self.variances, variances),
        )


def usual(y: Array, starts: Array, horizon: Horizon) -> list[Nuisance]:
    """Those that any output may have. A shift is in samples, and the rest in the output's unit.

    `y` is one output, as (samples,), and `starts` are its `initial_responses`.
    """
    # To first order, a shift in time adds a multiple of the slope. Smoothing keeps noise out of it.
    smooth = ndimage.gaussian_filter1d(y, 1.0, mode=horizon.mode)
    slope = horizon.slope(smooth)
    shapes: dict[Kind, Array] = {
        "shift": slope[None],
        "offset": np.ones((1, len(y))),
        "start": starts,
    }
    return [Nuisance(kind, rows) for kind, rows in shapes.items() if rows.any()]


def with_shift(known: Array, usual: Sequence[Nuisance], step: Array | None = None) -> Array:
    """The shapes to leave out of an innovation, as (shapes, samples): the `known`, and a shift.

    A shift of the trigger would do harm before it is noticed, so it is left out from the start,
    unless it looks just like the `step` being fitted, (samples,), or like a delay of it. Without
    that shape, the fit would know nothing of the very direction in which the law steps.
    """
    for each in usual:
        if each.kind != "shift":
            continue
        rivals = [] if step is None else [step, np.gradient(step)]
        if all(_differs(each.shapes[0], rival) for rival in rivals):
            return np.vstack([known, each.shapes])
    return known


def orthonormal(columns: Array) -> Array:
    """A basis of their span. Mostly there is one, which needs no SVD."""
    if columns.shape[1] == 1 and (length := np.linalg.norm(columns)) > 0:
        return columns / length
    return linalg.orth(columns)


def _differs(shape: Array, other: Array) -> bool:
    """Whether two shapes correlate but little."""
    energies = (shape @ shape) * (other @ other)
    return bool((shape @ other) ** 2 < _LOOKS_ALIKE * energies)


def lines(innovations: Signal) -> list[Nuisance]:
    """Sines, such as the mains', that stand out in what did not repeat.

    They are the peaks of the Hann-windowed periodograms of the `innovations`, (trials, samples).
    """
    trials, samples = innovations.shape
    windowed = innovations * np.hanning(samples)
    periodograms = np.abs(fft.rfft(windowed)) ** 2
    background = _background(periodograms) + _TINY
    # A mean of logarithms, so that one trial alone counts for little.
    contrast = np.mean(np.log1p(periodograms / background), axis=0)
    contrast[:_REACH] = 0
    contrast[-_LOBE:] = 0
    # With few trials, chance makes higher peaks.
    threshold = np.log(SIGNIFICANT**2 * (1 + SIGNIFICANT**2 / trials**2))

    found: list[Nuisance] = []
    while len(found) < _MOST and contrast.max() > threshold:
        peak = int(np.argmax(contrast))
        contrast[peak - _REACH : peak + _REACH] = 0
        weighted = windowed / np.sqrt(background[:, peak, None])
        found.append(Nuisance.line(_peak_frequency(weighted, peak), samples))
    return found


def _background(periodograms: Array) -> Array:
    """The running median beside each bin, as (trials, bins).

    It is that of the higher side, so that the edge of a band is not taken for a line.
    """
    medians = np.array(
        [ndimage.median_filter(row, 2 * _LOBE + 3, mode="mirror") for row in periodograms]
    )
    below = np.roll(medians, _REACH, axis=1)
    above = np.roll(medians, -_REACH, axis=1)
    return np.maximum(below, above)


def _peak_frequency(signals: Array, peak: int) -> float:
    """Where the summed periodogram of (trials, samples) is highest, within one bin of `peak`.

    The result is in cycles a sample.
    """
    from scipy import optimize  # which is slow to import, and few machines hum

    samples = signals.shape[1]
    t = np.arange(samples)

    def cost(cycles: float) -> float:
        phasor = np.exp(-2j * np.pi * cycles / samples * t)
        return -float(np.linalg.norm(signals @ phasor))

    best = optimize.minimize_scalar(cost, bounds=(peak - 1, peak + 1), options={"xatol": 1e-4})
    return float(best.x) / samples


def scores(smoother: Smoother, innovations: Array, shapes: Array) -> Array:
    """For each trial but the first, how many standard deviations of these shapes its innovation
    holds, by the score test.

    `innovations` is (trials, cosines), `shapes` is (shapes, cosines), and the result (trials − 1,).
    """
    bands = smoother.bands
    # The gradient of the log likelihood by each trial's sizes, and its Fisher information.
    gradient = np.einsum("bij,bjp->ip", smoother.precision, bands.products(innovations, shapes))
    weights = np.diagonal(smoother.precision, axis1=1, axis2=2)
    information = np.einsum("bi,bpq->ipq", weights, bands.products(shapes, shapes))
    covariance = np.linalg.pinv(information, hermitian=True)
    chi_squared = np.einsum("ip,ipq,iq->i", gradient, covariance, gradient)
    # By chance alone each shape adds 1 to χ², so those beyond the first are taken off.
    return np.sqrt(np.maximum(chi_squared[1:] - len(shapes) + 1, 0))


def regressed(smoother: Smoother, innovations: Array, sizes: Array, guess: Array) -> Array:
    """The shape of a nuisance whose `sizes` (trials,) are known, as (cosines,).

    This is generalised least squares in each band. The result is shrunk towards the `guess`
    (cosines,) by James and Stein's rule, so it departs from that only where the trials agree.
    """
    bands = smoother.bands
    changes = (smoother.lineage.differences @ sizes)[1:]
    # The first trial has no parent, so its error cannot show what varies.
    weights = smoother.precision[:, 1:, 1:] @ changes
    information = weights @ changes + _TINY
    left = innovations[1:] - np.outer(changes, guess)
    departure = np.sum(bands.spread(weights.T / information) * left, axis=0)
    shares = 1 - 1 / np.maximum(information * bands.mean(departure**2), 1.0)
    return guess + bands.spread(shares) * departure


def sizes(smoother: Smoother, innovations: Array, prior: Prior) -> Array:
    """The posterior mean of each shape's size in each trial, as (trials, shapes).

    This is generalised least squares. `innovations` is (trials, cosines).
    """
    shapes, means, variances = prior.shapes, prior.means, prior.variances
    bands = smoother.bands
    differences = smoother.lineage.differences
    trials = len(differences)
    innovations = innovations - differences @ means @ shapes

    # The normal equations. A size enters the innovation of its trial, and those of its children.
    weighted = differences.T @ smoother.precision
    normal = np.einsum("bij,bpq->ipjq", weighted @ differences, bands.products(shapes, shapes))
    normal = normal.reshape(trials * len(shapes), -1)
    right_side = np.einsum("bij,bjp->ip", weighted, bands.products(innovations, shapes)).ravel()

    # Scaled to a unit diagonal, since the shapes have units of their own.
    scale = 1 / np.sqrt(np.diag(normal) + _TINY)
    prior_precision = scale**2 / np.tile(variances + _TINY, trials)
    precision = normal * np.outer(scale, scale) + np.diag(prior_precision)
    scaled_sizes = np.linalg.solve(precision, scale * right_side)
    return means + (scale * scaled_sizes).reshape(trials, len(shapes))
