"""A start is named only where it varies, whatever the kind of model, and is not learned."""

import numpy as np
import pytest
from scipy import signal

import hilctl
import servo
from servo import NOISE, SAMPLES, TS

VARIES, AWAY = "begins in another state", "away from the reference"
FREE = signal.lfilter([1, -0.3], [1, -1.18, 0.39], np.eye(SAMPLES, 1), axis=0)
TF = {"kind": "tf", "num": [0.15, 0.05], "den": [1, -1.2, 0.4], "ts": TS}
# Each with the samples by which the machine is late.
MODELS = {
    "states": (TF, 0),
    "delay": (TF | {"delay": 6 * TS}, 6),
    "none": ({"kind": "unknown", "ts": TS, "probe": 0.3}, 0),
}
KINDS = ["states", "delay", pytest.param("none", marks=pytest.mark.system)]


def learn(kind, fault, trials=9):
    model, lag = MODELS[kind]

    def late(y, trial, rng):
        return fault(np.pad(y, ((lag, 0), (0, 0)))[:SAMPLES], trial, rng)

    records, inputs = servo.learn(trials, late, model=model)
    return servo.notes(records), inputs


@pytest.mark.parametrize("kind", KINDS)
def test_a_start_that_varies_is_named_and_not_learned(kind):
    said, inputs = learn(kind, lambda y, trial, rng: y + rng.normal(0, 0.01) * FREE)
    assert said.count(VARIES) == 1 and AWAY not in said, said
    # To cancel a typical start would take a peak of 0.07. Trial 0's is learned, and fades slowly.
    assert np.abs(inputs[-1, :10]).max() < 0.02


@pytest.mark.parametrize("kind", KINDS)
def test_a_start_that_is_always_away_is_called_that(kind):
    said, _ = learn(kind, lambda y, trial, rng: y + 0.01 * FREE)
    assert said.count("starts 0.01 away") == 1 and VARIES not in said, said


def test_a_start_at_another_speed_is_named():
    kicked = signal.lfilter([0, 1], [1, -1.18, 0.39], np.eye(SAMPLES, 1), axis=0)
    said, _ = learn("states", lambda y, trial, rng: y + rng.normal(0, 0.01) * kicked, trials=12)
    assert VARIES in said, said


LOOKALIKES = {
    "filtered noise": lambda y, trial, rng: (
        y + signal.lfilter([NOISE], [1, -1.6, 0.64], rng.normal(size=2 * SAMPLES))[SAMPLES:, None]
    ),
    "offset": lambda y, trial, rng: y + rng.normal(0, 0.01),
    "dead band": lambda y, trial, rng: y - np.clip(y, -0.01, 0.01),
}


@pytest.mark.parametrize("fault", LOOKALIKES)
def test_no_other_fault_passes_for_a_start(fault):
    said, _ = learn("states", LOOKALIKES[fault], trials=12)
    assert VARIES not in said and AWAY not in said, said


def two_axes(fault, trials):
    model = hilctl.LinearModel(0.5 * np.eye(2), 0.5 * np.eye(2), np.eye(2), np.zeros((2, 2)), ts=TS)
    reference = np.tile(servo.REFERENCE, 2)
    rng = np.random.default_rng(0)
    experiment = servo.experiment(model=model, reference=reference, guard={"enabled": False})
    with hilctl.Run.create(experiment) as run:
        for _ in range(trials):
            y = signal.lfilter([0, 0.45], [1, -0.5], run.ask(), axis=0)
            run.tell(fault(y) + rng.normal(size=y.shape) * [100 * NOISE, NOISE])
        return servo.notes(run.history())


def test_a_noisy_output_does_not_hide_what_is_left_in_a_quiet_one():
    said = two_axes(lambda y: y + np.eye(SAMPLES, 1) * [0, 0.02], trials=10)
    assert "away from the reference in output 2" in said and "down to" not in said, said


def test_the_output_that_does_not_follow_is_named():
    said = two_axes(lambda y: y * [1, 0], trials=6)
    assert "Output 2 does not follow" in said and "Output 1 does not" not in said, said
