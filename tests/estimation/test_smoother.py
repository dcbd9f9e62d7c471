"""The smoother alone, on errors whose noise and drift are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hilctl.estimation.bands import Bands
from hilctl.estimation.smoother import TREND_TRIALS, Lineage, Smoother, Source
from systems import rngs

PERSISTENCE = np.exp(-1 / TREND_TRIALS)


class Kalman:
    """A textbook filter for one band. Its state is the drift, the drift's speed, and each trial's
    repeating error less the drift. Those stay in the state, so the filter smooths them too."""

    DRIFT, SPEED = 0, 1

    def __init__(self, variances, trials, cosines):
        self.variances, self.size = variances, 2 + 2 * trials
        self.mean, self.covariance = np.zeros((self.size, cosines)), np.zeros((self.size,) * 2)
        self.covariance[self.SPEED, self.SPEED] = variances[Source.TREND]
        self.unit = np.eye(self.size)

    def own(self, trial):
        return 2 + 2 * trial

    def repeating(self, trial):
        return 3 + 2 * trial

    def set(self, state, row, variance=0.0, known=0.0):
        transition = self.unit.copy()
        transition[state] = row
        self.mean = transition @ self.mean
        self.mean[state] += known
        self.covariance = transition @ self.covariance @ transition.T
        self.covariance[state, state] += variance

    def wait(self):
        speed, fresh = self.unit[self.SPEED], (1 - PERSISTENCE**2) * self.variances[Source.TREND]
        self.set(self.DRIFT, self.unit[self.DRIFT] + speed, self.variances[Source.WALK])
        self.set(self.SPEED, PERSISTENCE * speed, fresh)

    def run(self, trial, parent, step, variance, error):
        inherited = self.unit[self.own(parent)] if parent >= 0 else 0
        self.set(self.own(trial), inherited, variance, -step)
        self.set(seen := self.repeating(trial), self.unit[self.own(trial)] + self.unit[self.DRIFT])
        column = self.covariance[:, seen]
        gain = column / (column[seen] + self.variances[Source.NOISE])
        self.mean = self.mean + np.outer(gain, error - self.mean[seen])
        self.covariance = self.covariance - np.outer(gain, column)

    def estimate(self, trial, ahead):
        states = [self.own(trial), self.DRIFT] if ahead else [self.repeating(trial)]
        return self.mean[states].sum(axis=0), self.covariance[np.ix_(states, states)].sum()


@given(rngs, st.integers(1, 9), st.booleans())
def test_it_equals_a_kalman_smoother_for_any_lineage(rng, trials, branching):
    bands, times = Bands(np.array([0, 3, 7])), np.cumsum(rng.integers(1, 3, trials))
    parents = np.array([-1, *(rng.integers(k) if branching else k - 1 for k in range(1, trials))])
    changes, total_power = 1.0 * (rng.random(trials) < 0.2), rng.random(trials)
    errors, steps = rng.normal(size=(2, trials, 7))
    steps[0] = changes[0] = total_power[0] = 0
    variances, step_power = 10 ** rng.uniform(-2, 1, (2, len(Source))), bands.mean(steps**2)

    lineage = Lineage(times, parents, changes)
    covariances = lineage.covariances(step_power, total_power)
    smoother = Smoother.given(bands, lineage, covariances, variances)
    innovations = np.vstack([errors[0], errors[1:] - errors[parents[1:]] + steps[1:]])

    for band, (cosines, scales) in enumerate(zip(bands.slices, variances, strict=True)):
        kalman = Kalman(scales, trials, bands.widths[band])
        added = scales[Source.MISMATCH] * step_power[:, band] + scales[Source.CHANGE] * changes
        added += scales[Source.DISTORTION] * total_power
        added[0] = scales[Source.START]
        for k, gap in enumerate(np.diff(times, append=times[-1] + 1)):
            kalman.run(k, parents[k], steps[k, cosines], added[k], errors[k, cosines])
            for _ in range(gap):
                kalman.wait()
        for k in range(trials):  # for the last trial, smoothing is filtering
            for ahead in (False, True):
                change, variance = smoother.correction(innovations, k, ahead=ahead)
                mean, spread = kalman.estimate(k, ahead)
                assert (errors[k] + change)[cosines] == pytest.approx(mean, abs=1e-6)
                assert variance[band] == pytest.approx(spread, rel=1e-6)


def without_steps(bands, lineage):
    trials = len(lineage.times)
    return lineage.covariances(np.zeros((trials, len(bands.widths))), np.zeros(trials))


def fitted(rng, noise=1.0, walk=0.0, trend=0.0, trials=12, samples=1000):
    """A smoother, its innovations, the errors, and the true ones with the next trial's too."""
    truth, speed = [rng.normal(0, 10, samples)], rng.normal(0, trend, samples)
    for _ in range(trials):
        truth.append(truth[-1] + speed + rng.normal(0, walk, samples))
        speed = PERSISTENCE * speed + rng.normal(0, trend * np.sqrt(1 - PERSISTENCE**2), samples)
    errors = truth[:-1] + rng.normal(0, noise, (trials, samples))
    bands, nothing = Bands.of(samples), np.zeros(trials)
    lineage = Lineage(np.arange(trials), np.arange(trials) - 1, nothing)
    covariances = without_steps(bands, lineage)
    innovations = np.diff(errors, axis=0, prepend=0)
    smoother = Smoother.fit(bands, lineage, covariances, innovations, white=1.0)
    return smoother, innovations, errors, truth


def coverage(machine, trials, ahead):
    """How often the 95% interval of the latest trial, or of the next, holds the truth."""
    rng, misses = np.random.default_rng(0), []
    for _ in range(3):
        smoother, innovations, errors, truth = fitted(rng, trials=trials, **machine)
        change, _ = smoother.correction(innovations, trials - 1, ahead=ahead)
        other = smoother.unprejudiced(without_steps(smoother.bands, smoother.lineage), innovations)
        variance = smoother.miss(other, innovations, trials - 1, ahead=ahead)
        miss = errors[-1] + change - truth[trials - 1 + ahead]
        misses.append(miss / np.sqrt(smoother.bands.spread(variance)))
    return np.mean(np.abs(misses) < 1.96)


@pytest.mark.parametrize("trials", [4, 12])
@pytest.mark.parametrize(
    "machine",
    [{}, {"noise": 3}, {"trend": 2}, {"trend": 0.3}, {"walk": 0.3}, {"walk": 1}, {"walk": 3}],
    ids=str,
)
def test_its_95_percent_interval_covers_the_truth_about_that_often(machine, trials):
    for ahead in (False, True):
        assert 0.92 < coverage(machine, trials, ahead) < 0.98


def test_it_averages_noise_that_is_stronger_than_the_white_part():
    smoother, innovations, errors, truth = fitted(np.random.default_rng(1), noise=3)
    assert np.mean(smoother.variances[:, Source.NOISE]) == pytest.approx(9, rel=0.1)
    change, _ = smoother.correction(innovations, 11, ahead=False)
    assert np.mean((errors[-1] + change - truth[11]) ** 2) < 1.3 * 9 / 12


def test_it_foresees_a_steady_drift():
    smoother, innovations, errors, truth = fitted(np.random.default_rng(2), trend=5)
    change, _ = smoother.correction(innovations, 11, ahead=True)
    assert np.std(errors[-1] + change - truth[12]) < 0.6 * np.std(errors[-1] - truth[12])
