from threading import Event

import numpy as np
import pytest
import scipy.signal

import hilctl
from harness import relative
from hilctl_sims import printhead


def last_nrmse(**overrides):
    return hilctl.run(hilctl.Experiment.load("printhead", overrides))[-1].nrmse


def test_truth_equals_the_difference_equations_with_noise():
    r = hilctl.Experiment.load("printhead").reference
    u = 0.5 * np.sin(np.arange(len(r)) / 50)[:, None]
    measured, position = printhead.simulate(r, u, np.random.default_rng(3))

    rng = np.random.default_rng(3)
    at_motor, at_encoder = rng.normal(0, 0.03, len(r)), rng.normal(0, 50e-6, len(r))
    num, den = scipy.signal.zpk2tf(
        [-5.1, -0.44, 0.16], [0.88 + 0.37j, 0.88 - 0.37j, 1, 1, 0], 2.42e-7
    )
    y, c, e, v = np.zeros((4, len(r) + 5))
    for k in range(len(r)):
        y[k] = sum(num[i] * c[k - 2 - i] for i in range(4)) - sum(
            den[i] * y[k - i] for i in range(1, 6)
        )
        e[k] = r[k, 0] - y[k] - at_encoder[k]
        v[k] = 0.027 * (e[k] + e[k - 1]) + 1.65 * v[k - 1] - 0.70 * v[k - 2]
        kp = 40 if abs(e[k - 1]) <= 0.002 else 160
        c[k] = kp * v[k] + 3 * (v[k] - v[k - 1]) / 0.001 + u[k, 0] + at_motor[k]
    assert relative(position, y[: len(r)]) < 1e-10
    assert relative(measured, y[: len(r)] + at_encoder) < 1e-10


def test_feedback_alone_without_noise():
    quiet = {"plant.voltage_noise": 0, "plant.position_noise": 0, "trials": 1}
    [record] = hilctl.run(hilctl.Experiment.load("printhead", quiet))
    assert record.nrmse == pytest.approx(6.4403e-3, abs=1e-7)
    assert record.peak_error == pytest.approx(3.858e-3, abs=1e-6)


def test_ililc_reaches_the_noise():
    assert np.median([last_nrmse(seed=seed) for seed in range(9)]) < 4e-4


@pytest.mark.parametrize(
    ("law", "expected"), [("inverse", 5.2e-3), ("p-type", 3.15e-3), ("gradient", 2.1e-3)]
)
def test_the_other_laws(law, expected):
    results = [last_nrmse(seed=seed, **{"law.kind": law}) for seed in range(5)]
    assert np.median(results) == pytest.approx(expected, rel=0.1)


def test_stable_inversion_on_its_own_model():
    assert last_nrmse(trials=1, **{"law.kind": "inverse", "plant.kind": "sim"}) < 1e-9


def test_noise_depends_on_the_seed_and_the_trial_alone():
    def outputs(seed, trials):
        experiment = hilctl.Experiment.load("printhead", {"seed": seed})
        u = np.zeros_like(experiment.reference)
        with experiment.connect() as plant:
            return [plant.run(trial, u, Event()).y for trial in trials]

    first, fifth = outputs(1, [0, 5])
    assert np.array_equal(outputs(1, [5])[0], fifth)
    assert not np.array_equal(first, fifth)
    assert not np.array_equal(outputs(2, [5])[0], fifth)
