"""A Kalman smoother along the trials, for each cosine of one output's error.

Trial k measures e_k = m_k + n_k, where m_k would repeat and n_k is noise. From one trial to another
m changes as the model predicts, plus process noise: the machine's drift, and the model's own error,
which grows with the step. So a trial's innovation, its error less what its parent's error and the
model predict, is a sum of independent sources whose covariances are known but for a scale each.

The scales are found for each band by maximum likelihood. With a dozen trials it is cheapest to
treat them all at once, which gives the very numbers of the recursive smoother.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from hilctl.estimation.bands import Bands
from hilctl.estimation.tuning import NEGLIGIBLE, OCCAM, OCCAM_TREND, WINDOW
from hilctl.signals.signal import Array

# For how many trials a drift keeps its direction.
TREND_TRIALS = 2 * WINDOW
_ITERATIONS = 20  # of the fixed point
# The share of its first guess that stands for a scale of 0, which could never grow again.
_NOTHING = 1e-9
# In the first guess, how much a step's power in all bands counts beside that in the same band.
_DISTORTION_WEIGHT = 0.25
# In the first guess, the share of the unexplained power that noise, walk and trend each get.
_UNEXPLAINED_SHARE = 0.25
# In the first guess of a drift, the share of a step's power that may be the model's error.
_MISMATCH_UNDER_DRIFT = 0.25
# The walk and the trend, over the noise, from which the search for a weak drift begins.
_POSSIBLE_DRIFTS = np.array([1.0, 0.1])


class Source(IntEnum):
    """The independent parts of an innovation."""

    START = 0  # the repeating error of the first trial
    NOISE = 1  # measurement noise: what is new in each trial, and gone in the next
    WALK = 2  # a drift with no direction
    TREND = 3  # a drift that keeps its direction
    MISMATCH = 4  # the model's error, as a share of the step's power in the same band
    DISTORTION = 5  # and of its power in all bands, which a nonlinear machine spreads
    CHANGE = 6  # a jump of the repeating error, when the machine changes


_DRIFTS = slice(Source.WALK, Source.TREND + 1)
_UNCAUSED = slice(Source.NOISE, Source.TREND + 1)  # by any step


@dataclass(frozen=True)
class Lineage:
    """Each trial's time, and the earlier one that it is compared with. The first has none.

    `changes` is 1 for the trials whose parent was before a change of the machine, or long ago, and
    0 for the others. Each array is (trials,).
    """

    times: Array
    parents: Array
    changes: Array

    @cached_property
    def differences(self) -> Array:
        """The matrix that subtracts from each trial its parent, as (trials, trials)."""
        matrix = np.eye(len(self.times))
        children = np.arange(1, len(matrix))
        matrix[children, self.parents[1:]] = -1
        return matrix

    @cached_property
    def drifts(self) -> Array:
        """The covariance of a unit walk and of a unit trend, as (2, trials + 1, trials + 1).

        The last row and column are for the next trial. A drift is the sum of its increments. Those
        of a walk are white, and those of a trend are a first-order Gauss-Markov process.
        """
        increments = np.arange(self.times[0], self.times[-1] + 1)
        times = np.append(self.times, self.times[-1] + 1)
        summation = (increments < times[:, None]).astype(float)
        correlation = np.exp(-np.abs(increments - increments[:, None]) / TREND_TRIALS)
        walk = summation @ summation.T
        trend = summation @ correlation @ summation.T
        return np.array([walk, trend])

    def covariances(self, step_power: Array, total_power: Array) -> Array:
        """The innovations' covariance at a scale of 1, as (bands, sources, trials, trials).

        `step_power` is (trials, bands), and `total_power` is (trials,).
        """
        trials, bands = step_power.shape
        differences = self.differences
        identity = np.eye(trials)
        found = np.empty((bands, len(Source), trials, trials))
        found[:, Source.START] = np.diag(identity[0])
        found[:, Source.NOISE] = differences @ differences.T
        found[:, _DRIFTS] = differences @ self.drifts[:, :-1, :-1] @ differences.T
        found[:, Source.MISMATCH] = step_power.T[:, None] * identity
        found[:, Source.DISTORTION] = np.diag(total_power)
        found[:, Source.CHANGE] = np.diag(self.changes)
        return found


@dataclass(frozen=True)
class Smoother:
    """`variances` has the scale of each source, as (bands, sources). `precision` is the inverse of
    the innovations' covariance, as (bands, trials, trials)."""

    bands: Bands
    lineage: Lineage
    variances: Array
    precision: Array

    @classmethod
    def given(
        cls, bands: Bands, lineage: Lineage, covariances: Array, variances: Array
    ) -> "Smoother":
        """The smoother for known scales. `covariances` are those of `Lineage.covariances`."""
        return cls(bands, lineage, variances, _precision(covariances, variances))

    @classmethod
    def fit(
        cls,
        bands: Bands,
        lineage: Lineage,
        covariances: Array,
        innovations: Array,
        white: float,
        ceiling: Array | float = np.inf,
        floor: float = 0.0,
    ) -> "Smoother":
        """The smoother for the most probable scales, by MacKay's fixed point on the marginal
        likelihood of the `innovations`, which are (trials, cosines).

        The prior of a scale is given as pseudo-observations. The noise gets one, of the variance
        `white`. The other sources get several of nothing, so that they appear only where the data
        need them. `ceiling` bounds the noise and the walk in each band, and the noise is at least
        `floor`.
        """
        scatter = bands.products(innovations, innovations)
        cosines = bands.widths[:, None]
        power = np.diagonal(scatter, axis1=1, axis2=2) / cosines
        variances = _first_guess(power, covariances, white)

        prior_count = np.full(len(Source), OCCAM)
        prior_count[Source.NOISE] = 1
        prior_count[Source.TREND] = OCCAM_TREND
        prior_energy = _NOTHING * variances
        prior_energy[:, Source.NOISE] = white

        for _ in range(_ITERATIONS):
            energy, effective_count = _shares(bands, covariances, variances, scatter)
            variances = (energy + prior_energy) / (effective_count + prior_count)
            variances[:, Source.NOISE] = np.clip(variances[:, Source.NOISE], floor, ceiling)
            variances[:, Source.WALK] = np.minimum(variances[:, Source.WALK], ceiling)
        return cls.given(bands, lineage, covariances, variances)

    def unprejudiced(self, covariances: Array, innovations: Array) -> "Smoother":
        """The smoother whose noise and drifts are the likeliest, with no prior against a drift.

        It follows chance too readily for a law to go by, but it shows what a weak drift may hide.
        """
        scatter = self.bands.products(innovations, innovations)
        variances = self.variances.copy()
        least = variances[:, [Source.NOISE]] * _POSSIBLE_DRIFTS
        variances[:, _DRIFTS] = np.maximum(variances[:, _DRIFTS], least)
        prior_energy = _NOTHING * variances
        for _ in range(_ITERATIONS):
            energy, effective_count = _shares(self.bands, covariances, variances, scatter)
            likeliest = (energy + prior_energy) / (effective_count + _NOTHING)
            variances[:, _UNCAUSED] = likeliest[:, _UNCAUSED]
        return self.given(self.bands, self.lineage, covariances, variances)

    def miss(self, other: "Smoother", innovations: Array, trial: int, *, ahead: bool) -> Array:
        """The mean square error of this one's `correction` if the `other` is right, as (bands,)."""
        own, _ = self.correction(innovations, trial, ahead=ahead)
        right, variance = other.correction(innovations, trial, ahead=ahead)
        return variance + self.bands.mean((own - right) ** 2)

    def correction(self, innovations: Array, trial: int, *, ahead: bool) -> tuple[Array, Array]:
        """What to add to a trial's error to get the part that repeats, as (cosines,), and that
        estimate's variance, as (bands,). `ahead` gives it for the same input in the next trial.

        What is to be added is the drift until then, less the trial's noise. This is its Gaussian
        conditional mean and variance, given the `innovations`, which are (trials, cosines).
        """
        trials = len(self.lineage.times)
        noise = self.variances[:, Source.NOISE]
        drifts = self.variances[:, _DRIFTS]

        # These weights take the difference from this trial to the next one that will be run.
        span = np.zeros(trials + 1)
        if ahead:
            span[trial] = -1
            span[-1] = 1
        span_covariance = span @ self.lineage.drifts
        prior_variance = noise + drifts @ (span_covariance @ span)

        # Its covariance with each trial's error, and so with each innovation: (bands, trials).
        with_errors = drifts @ span_covariance[:, :-1] - np.outer(noise, np.eye(trials)[trial])
        with_innovations = with_errors @ self.lineage.differences.T

        gains = np.einsum("bi,bij->bj", with_innovations, self.precision)
        means = [
            gain @ innovations[:, band] for gain, band in zip(gains, self.bands.slices, strict=True)
        ]
        variance = prior_variance - np.sum(gains * with_innovations, axis=1)
        return np.concatenate(means), np.maximum(variance, 0)


def _shares(
    bands: Bands, covariances: Array, variances: Array, scatter: Array
) -> tuple[Array, Array]:
    """The energy that goes to each source, and the effective number of observations that determine
    it. Both are (bands, sources), and their ratio is the fixed point's next scale."""
    observed, expected = _gradient_terms(covariances, _precision(covariances, variances), scatter)
    energy = variances**2 * np.maximum(observed, 0)
    return energy, bands.widths[:, None] * variances * np.maximum(expected, 0)


def _gradient_terms(covariances: Array, precision: Array, scatter: Array) -> tuple[Array, Array]:
    """tr(C P S P) and tr(C P), each as (bands, sources), for the covariance C of each source, the
    precision P and the scatter matrix S.

    The marginal likelihood is stationary in a scale where the first is the second times the number
    of cosines.
    """
    bands, sources = covariances.shape[:2]
    flat = covariances.reshape(bands, sources, -1)
    # The trace of a product of symmetric matrices is the inner product of their entries.
    observed = np.matvec(flat, (precision @ scatter @ precision).reshape(bands, -1))
    return observed, np.matvec(flat, precision.reshape(bands, -1))


def _first_guess(power: Array, covariances: Array, white: float) -> Array:
    """The scales to start from, as (bands, sources). `power` is the innovations', (bands, trials).

    What the data cannot tell apart stays shared out as it begins. So an innovation goes to the
    model's error as far as its step could have caused it, and only the rest to the machine.
    """
    diagonals = np.diagonal(covariances, axis1=2, axis2=3)
    # An innovation holds the white noise of two trials.
    excess = np.maximum(power - 2 * white, 0) + NEGLIGIBLE * white
    from_step = diagonals[:, Source.MISMATCH] + _DISTORTION_WEIGHT * diagonals[:, Source.DISTORTION]
    unexplained = _recent_level(excess - from_step)
    # A step that follows a drift is as large as the drift, so less is put down to it.
    unexplained_drift = _recent_level(excess - _MISMATCH_UNDER_DRIFT * from_step)
    drift = NEGLIGIBLE * white + _UNEXPLAINED_SHARE * unexplained_drift

    guess = np.empty(covariances.shape[:2])
    guess[:, Source.START] = excess[:, 0]
    guess[:, Source.NOISE] = white + _UNEXPLAINED_SHARE * unexplained
    guess[:, Source.WALK] = drift
    guess[:, Source.TREND] = drift
    guess[:, Source.MISMATCH] = NEGLIGIBLE
    guess[:, Source.DISTORTION] = NEGLIGIBLE**2
    guess[:, Source.CHANGE] = np.sum(excess * diagonals[:, Source.CHANGE], axis=1)
    return guess


def _recent_level(power: Array) -> Array | float:
    """The lower median of the last three trials, so that one odd trial does not count.

    From (bands, trials) to (bands,), and never below 0. The first trial has no parent, so it is
    left out.
    """
    latest = np.maximum(power, 0)[:, 1:][:, -3:]
    if latest.shape[1] < 2:
        return 0.0
    return np.sort(latest, axis=1)[:, -2]


def _precision(covariances: Array, variances: Array) -> Array:
    """The inverse of the sum of the sources' covariances, as (bands, trials, trials)."""
    total = np.einsum("bs,bsij->bij", variances, covariances)
    # Scaled to a unit diagonal first, since early innovations may be 1e15 times the late ones.
    scale = 1 / np.sqrt(np.diagonal(total, axis1=1, axis2=2))
    scaling = scale[:, :, None] * scale[:, None]
    correlation = scaling * total + 1e-12 * np.eye(total.shape[1])
    return scaling * np.linalg.inv(correlation)
