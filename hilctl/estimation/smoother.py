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
from hilctl.estimation.tuning import CLEARLY, NEGLIGIBLE, OCCAM, OCCAM_TREND, WINDOW
from hilctl.signals.signal import Array

# For how many trials a drift keeps its direction.
TREND_TRIALS = 2 * WINDOW
_ITERATIONS = 20
_NOTHING = 1e-9  # of a first guess: a scale of exactly 0 could never grow again


class Source(IntEnum):
    START = 0  # the repeating error of the first trial
    NOISE = 1
    WALK = 2  # a drift with no direction
    TREND = 3
    MISMATCH = 4  # the model's error, as a share of the step's power in the same band
    DISTORTION = 5  # and of its power in all bands, which a nonlinear machine spreads
    CHANGE = 6


@dataclass(frozen=True)
class Lineage:
    """Each trial's time, and the earlier one that it is compared with. The first has none.

    `changes` marks the trials whose parent was before a change of the machine, or long ago.
    """

    times: Array
    parents: Array
    changes: Array

    @cached_property
    def differences(self) -> Array:
        """The matrix that takes from each trial its parent."""
        matrix = np.eye(len(self.times))
        matrix[np.arange(1, len(matrix)), self.parents[1:]] = -1
        return matrix

    @cached_property
    def drifts(self) -> Array:
        """The covariance of a unit walk and of a unit trend, at each trial and then the next."""
        steps = np.arange(self.times[0], self.times[-1] + 1)
        before = 1.0 * (steps < np.append(self.times, self.times[-1] + 1)[:, None])
        speeds = np.exp(-np.abs(steps - steps[:, None]) / TREND_TRIALS)
        return np.array([before @ before.T, before @ speeds @ before.T])

    def covariances(self, step_power: Array, total_power: Array) -> Array:
        """By band and source, the innovations' covariance at a scale of 1."""
        a, unit = self.differences, np.eye(len(self.times))
        found = np.empty((step_power.shape[1], len(Source), *unit.shape))
        found[:, Source.START] = np.diag(unit[0])
        found[:, Source.NOISE] = a @ a.T
        found[:, [Source.WALK, Source.TREND]] = a @ self.drifts[:, :-1, :-1] @ a.T
        found[:, Source.MISMATCH] = step_power.T[:, None] * unit
        found[:, Source.DISTORTION] = np.diag(total_power)
        found[:, Source.CHANGE] = np.diag(self.changes)
        return found


@dataclass(frozen=True)
class Smoother:
    """`variances` is by band and source. `precision` is each band's inverse covariance."""

    bands: Bands
    lineage: Lineage
    variances: Array
    precision: Array

    @classmethod
    def given(
        cls, bands: Bands, lineage: Lineage, covariances: Array, variances: Array
    ) -> "Smoother":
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
    ) -> "Smoother":
        """MacKay's fixed point for the most probable scales.

        The noise gets one made-up observation, of `white`. The other sources get several of
        nothing, so that they appear only where the data need them. `ceiling` bounds the noise and
        the walk in each band.
        """
        scatter, counts = bands.products(innovations, innovations), bands.widths[:, None]
        power = np.diagonal(scatter, axis1=1, axis2=2) / counts
        variances = _first_guess(power, covariances, white)
        made_up = np.full(len(Source), OCCAM)
        made_up[[Source.NOISE, Source.TREND]] = 1, OCCAM_TREND
        prior = np.where(np.arange(len(Source)) == Source.NOISE, white, _NOTHING * variances)
        flat = covariances.reshape(*covariances.shape[:2], -1)
        for _ in range(_ITERATIONS):
            precision = _precision(covariances, variances)
            both = np.stack([precision @ scatter @ precision, precision], axis=-1)
            seen, expected = np.moveaxis(flat @ both.reshape(len(power), -1, 2), -1, 0)
            determined = counts * variances * np.maximum(expected, 0)
            variances = (variances**2 * np.maximum(seen, 0) + prior) / (determined + made_up)
            fresh = variances[:, Source.NOISE : Source.WALK + 1].T
            np.minimum(fresh, ceiling, out=fresh)
        return cls.given(bands, lineage, covariances, variances)

    def correction(self, innovations: Array, trial: int, *, ahead: bool) -> tuple[Array, Array]:
        """What to add to a trial's error to get the part that repeats, and that estimate's
        variance in each band. `ahead` gives it for the same input in the next trial."""
        lineage, count = self.lineage, len(self.lineage.times)
        noise, drifts = (
            self.variances[:, Source.NOISE],
            self.variances[:, Source.WALK : Source.TREND + 1],
        )
        span = np.zeros(count + 1)
        if ahead:
            span[[trial, -1]] = -1, 1
        moved = span @ lineage.drifts
        covariance = drifts @ moved[:, :-1] - np.outer(noise, np.eye(count)[trial])
        covariance = covariance @ lineage.differences.T
        gains = np.einsum("bi,bij->bj", covariance, self.precision)
        variance = noise + drifts @ (moved @ span) - np.sum(gains * covariance, axis=1)
        parts = [
            gain @ innovations[:, band] for gain, band in zip(gains, self.bands.slices, strict=True)
        ]
        return np.concatenate(parts), np.maximum(variance, 0)


def _first_guess(power: Array, covariances: Array, white: float) -> Array:
    """What the data cannot tell apart stays shared out as it begins. So an innovation goes to the
    model's error as far as its step could have caused it, and only the rest to the machine."""
    diagonals = np.diagonal(covariances, axis1=2, axis2=3)
    beyond = np.maximum(power - 2 * white, 0) + NEGLIGIBLE * white
    caused = diagonals[:, Source.MISMATCH] + diagonals[:, Source.DISTORTION] / CLEARLY

    def uncaused(share: float) -> Array | float:
        """The lower median of the last three, so that one odd trial does not count."""
        latest = np.sort(np.maximum(beyond - share * caused, 0)[:, 1:][:, -3:], axis=1)
        return latest[:, -2] / CLEARLY if latest.shape[1] > 1 else 0.0

    guess = np.empty(covariances.shape[:2])
    guess[:, Source.START] = beyond[:, 0]
    guess[:, Source.NOISE] = white + uncaused(1.0)
    # A step that follows a drift is as large as the drift, so less is put down to it.
    guess[:, Source.WALK] = guess[:, Source.TREND] = NEGLIGIBLE * white + uncaused(1 / CLEARLY)
    guess[:, Source.MISMATCH] = NEGLIGIBLE
    guess[:, Source.DISTORTION] = NEGLIGIBLE**2
    guess[:, Source.CHANGE] = np.sum(beyond * diagonals[:, Source.CHANGE], axis=1)
    return guess


def _precision(covariances: Array, variances: Array) -> Array:
    """Scaled to a unit diagonal first, since early innovations may be 1e15 times the late ones."""
    total = np.einsum("bs,bsij->bij", variances, covariances)
    scale = 1 / np.sqrt(np.diagonal(total, axis1=1, axis2=2))
    outer = scale[:, :, None] * scale[:, None]
    return outer * np.linalg.inv(outer * total + 1e-12 * np.eye(total.shape[1]))
