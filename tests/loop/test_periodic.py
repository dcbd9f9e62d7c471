"""The loop and the estimator on the circle."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal

import hilctl
from hilctl.knowledge.correction import Correction
from hilctl.task.horizon import PERIODIC
from hilctl.task.rates import Rates, Resampler

N, NOISE = 128, 1e-4
ANGLE = 2 * np.pi * np.arange(N)[:, None] / N
SCAN = np.cos(9 * ANGLE + 1) + 0.2 * np.cos(27 * ANGLE)


def experiment(**settings):
    model = hilctl.LinearModel([[0.5]], [[0.5]], [[1.0]], [[0.0]], ts=0.01)
    task = {"model": model, "reference": SCAN, "periodic": True}
    return hilctl.Experiment.from_settings(task | settings)


class Scanner:
    hardware = False

    def open(self, setup):
        self.setup = setup

    def run(self, trial, u, stop):
        assert np.array_equal(self.setup.reference, np.tile(SCAN, (2, 1)))
        assert np.array_equal(u[:N], u[N:])
        y = signal.lfilter([0, 0.3, 0.2], [1, -0.6], u, axis=0)
        return hilctl.Measurement(y + np.random.default_rng(trial).normal(0, NOISE, y.shape))

    def make_safe(self):
        pass

    close = make_safe


def test_a_driven_plant_settles_and_a_line_spectrum_is_no_hum():
    records = hilctl.run(experiment(trials=8), plant=Scanner())
    assert all(record.peak_error < 8 * NOISE for record in records[4:])
    assert not any("hum" in note or "starts" in note for r in records for note in r.notes)


def test_tell_takes_one_period_or_averages_those_after_the_settling_ones():
    with hilctl.Run.create(experiment(settle_periods=2, law={"kind": "repeat"})) as run:
        assert len(run.ask()) == N
        with pytest.raises(hilctl.InputError, match="at least 384"):
            run.tell(np.tile(SCAN, (2, 1)))
        run.tell(0.1 * SCAN)
        run.ask()
        run.tell(np.vstack([9 * SCAN, 9 * SCAN, 0.2 * SCAN, 0.4 * SCAN, 9 * SCAN[:50]]))
        np.testing.assert_allclose(run.signals(0)["y"], 0.1 * SCAN)
        np.testing.assert_allclose(run.signals(1)["y"], 0.3 * SCAN)


def test_the_rate_is_limited_across_the_wrap():
    ramp = np.linspace(0, 1, N)
    with hilctl.Run.create(experiment(first_input=ramp, limits={"u_rate": 10.0})) as run:
        assert "u_rate" in run.preview().refusal


def test_rates_convert_alike_wherever_the_period_begins():
    rates = Resampler(24, 4, Rates("anti-aliased", "linear"), PERIODIC)
    x = np.random.default_rng(0).normal(size=(24, 1))

    def there_and_back(x):
        return rates.upsampled(rates.decimated(x))

    np.testing.assert_allclose(there_and_back(np.roll(x, 8)), np.roll(there_and_back(x), 8))


@settings(max_examples=20)
@given(st.integers(15, 40), st.integers(0, 99))
def test_the_circular_correction_agrees_with_its_dense_matrix(samples, seed):
    rng = np.random.default_rng(seed)
    taps, x = rng.normal(size=5), rng.normal(size=(samples, 1))
    h = Correction(taps[:, None, None], np.ones(1), 1.0, np.array([0.1]), horizon=PERIODIC)
    dense = linalg.circulant(np.roll(np.pad(taps, (0, samples - 5)), -h.lead))
    normal = dense.T @ dense + (0.1 + 0.01**2) * np.eye(samples)
    np.testing.assert_allclose(h(x), dense @ x, atol=1e-10)
    np.testing.assert_allclose(h.undo(x), np.linalg.solve(normal, dense.T @ x), atol=1e-10)
    np.testing.assert_allclose(PERIODIC.from_cosines(PERIODIC.cosines(x)), x, atol=1e-10)
    assert np.sum(PERIODIC.cosines(x) ** 2) == pytest.approx(np.sum(x**2))


def test_the_duration_of_a_generated_signal_is_one_period():
    sine = {"kind": "sine", "duration": 1.0, "amplitude": 1.0, "frequency": 2.0}
    task = experiment(reference=sine, first_input=sine)
    assert task.reference[:, 0] == pytest.approx(np.sin(4 * np.pi * np.arange(100) / 100))
    assert np.array_equal(task.first_input, task.reference)
