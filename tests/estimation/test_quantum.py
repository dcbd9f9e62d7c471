"""A sensor that counts: its count is found, and its flicker is noise."""

import re

import numpy as np
import pytest

import hilctl
import servo
from hilctl.estimation.quantum import quantum
from servo import REFERENCE

COUNT = 0.004  # 40 times the sensor's noise
FLOOR = COUNT / np.sqrt(12)
MOVE = REFERENCE[:, 0]
FLICKER = COUNT * (np.arange(200) == 10)


def counted(y):
    return np.round(y / COUNT) * COUNT


def drive(run, trials, flicker_at=None):
    for _ in range(trials):
        y = counted(servo.measure(run.ask(), run.trials))
        run.tell(y + (run.trials == flicker_at) * FLICKER[:, None])


def learn(trials, flicker_at=None):
    with hilctl.Run.create(servo.experiment()) as run:
        drive(run, trials, flicker_at)
        return run.history(), servo.inputs(run)


@pytest.mark.parametrize(
    "values",
    [counted(MOVE), 21.3 + counted(MOVE), np.round(counted(MOVE) + 1 / 3, 5), FLICKER],
    ids=["moving", "offset", "printed", "at rest"],
)
def test_a_count_is_found(values):
    assert quantum(values, travel=1.0) == pytest.approx(COUNT, rel=0.01)


@pytest.mark.parametrize(
    "values",
    [
        MOVE,
        np.random.default_rng(0).normal(size=200),
        np.interp(np.arange(200), [20, 70, 120, 170], [0, 1, 1, 0]),
        1.0 * (np.arange(200) % 6 < 3),
        np.zeros(200),
    ],
    ids=["smooth", "noise", "trapezoid", "square", "still"],
)
def test_an_exact_signal_has_none(values):
    assert quantum(values, travel=1.0) == 0


def test_a_known_count_stands_until_a_trial_refutes_it():
    assert quantum(np.zeros(200), 1.0, known=COUNT) == COUNT
    assert quantum(3 * FLICKER, 1.0, known=COUNT) == COUNT
    assert quantum(MOVE, 1.0, known=COUNT) == 0


def test_the_noise_is_the_rounding_and_is_left_out_until_that_shows():
    records, _ = learn(10)
    assert records[0].noise_nrmse is None
    assert [r.noise_nrmse for r in records[3:]] == pytest.approx([FLOOR] * 7, rel=0.4)
    quoted = re.search(r"down to the noise, an NRMSE of ([\d.]+)\.", servo.notes(records))
    assert float(quoted[1]) == pytest.approx(FLOOR, rel=0.3)


def test_a_flicker_is_not_learned():
    records, inputs = learn(7, flicker_at=4)
    # To cancel it would take a peak of about ten counts.
    assert np.abs(inputs - learn(7)[1])[:, :20].max() < COUNT
    assert "prediction" not in servo.notes(records)


def test_a_reopened_run_remembers_the_count():
    hilctl.Run.create(servo.experiment(), "run").close()
    for _ in range(5):
        with hilctl.Run.open("run") as run:
            drive(run, 1)
            inputs = servo.inputs(run)
    assert np.array_equal(inputs, learn(5)[1])
