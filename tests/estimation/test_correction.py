import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft

from harness import relative
from hilctl.estimation.correction_fit import fit_correction
from hilctl.estimation.step import Step
from hilctl.estimation.tuning import NEGLIGIBLE
from hilctl.knowledge.correction import Correction
from systems import rngs

SAMPLES = 60


def random_correction(rng, taps, outputs):
    gain = rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 2)
    sizes, covariance = 10 ** rng.uniform(-3, 0, outputs), gain**2 * np.array([0.05, 0.01])
    h = Correction(
        rng.normal(0, 0.1 * abs(gain), (taps, outputs, outputs)), sizes, gain, covariance
    )
    h.taps[h.lead] += gain * np.eye(outputs)
    return h


def dense(h):
    """On scaled signals, flattened. Before the trial they are 0, and after it they hold."""
    outputs = len(h.sizes)
    matrix = np.zeros((SAMPLES, outputs, SAMPLES, outputs))
    for k in range(SAMPLES):
        for lag, tap in enumerate(h.taps, start=-h.lead):
            if k >= lag:
                matrix[k, :, min(k - lag, SAMPLES - 1)] += tap
    return matrix.reshape(SAMPLES * outputs, -1)


@given(rngs, st.integers(1, 15), st.integers(1, 3))
def test_it_is_a_convolution(rng, taps, outputs):
    h, scaled = random_correction(rng, taps, outputs), rng.normal(size=(SAMPLES, outputs))
    assert relative(h(scaled * h.sizes) / h.sizes, dense(h) @ scaled.ravel()) < 1e-12


@given(rngs, st.integers(2, 15), st.integers(1, 3))
def test_undo_is_least_squares_with_a_penalty_for_the_uncertainty(rng, taps, outputs):
    h, scaled = random_correction(rng, taps, outputs), rng.normal(size=(SAMPLES, outputs))
    variance = h.covariance[0] + 2 * h.covariance[1] * np.cos(np.pi * np.arange(SAMPLES) / SAMPLES)
    cosines = fft.dct(np.eye(SAMPLES), norm="ortho", axis=0)
    penalty = cosines.T @ np.diag(variance + (NEGLIGIBLE * h.gain) ** 2) @ cosines
    matrix = dense(h)
    normal = matrix.T @ matrix + np.kron(penalty, np.eye(outputs))
    expected = np.linalg.solve(normal, matrix.T @ scaled.ravel())
    assert relative(h.undo(scaled * h.sizes) / h.sizes, expected) < 5e-3


def test_a_plain_gain_is_undone_exactly():
    h, error = Correction.plain(2, -0.3), np.random.default_rng(0).normal(size=(SAMPLES, 2))
    assert h(h.undo(error)) == pytest.approx(error, rel=1e-14)


def fit(steps, white):
    samples, outputs = steps[0].expected.shape
    nuisances = [[np.zeros((0, samples))] * outputs] * len(steps)
    return fit_correction(steps, np.full(outputs, white), nuisances, static=False)


@settings(max_examples=10)
@given(rngs)
def test_the_fit_finds_a_filter_that_couples_two_outputs(rng):
    taps, steps = rng.normal(0, 0.2, (3, 2, 2)) + np.eye(2) * [[[0]], [[1]], [[0]]], []
    for x in rng.normal(size=(3, 300, 2)):
        y = sum(np.pad(x, ((k, 0), (0, 0)))[:300] @ taps[k].T for k in range(3))
        steps.append(Step(x, y))
    assert relative(fit(steps[:2], 0.0)(steps[2].expected), steps[2].measured) < 0.02


def test_one_spoilt_step_is_outvoted():
    rng = np.random.default_rng(0)
    steps = [Step(x, 0.7 * x + rng.normal(0, 1e-3, x.shape)) for x in rng.normal(size=(5, 300, 1))]
    steps[2] = Step(steps[2].expected, rng.normal(0, 5, (300, 1)))
    assert relative(fit(steps[:4], 5e-7)(steps[4].expected), steps[4].measured) < 0.02


def test_there_is_no_fit_to_a_machine_that_does_not_respond():
    rng = np.random.default_rng(0)
    assert fit([Step(*pair) for pair in rng.normal(size=(3, 2, 300, 1))], 0.5) is None
