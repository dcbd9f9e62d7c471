"""What the operator hears of each event, and what the law does about it."""

import re

import numpy as np
import pytest

import servo
from servo import NOISE, REFERENCE, TIME

FAULTS = "prediction|disturbance|spike|hum|drifts|changed|than the model exp|offset|shifts|response"


def shifted(y, samples):
    return np.interp(TIME - samples * servo.TS, TIME[:, 0], y[:, 0])


def spike(y, trial, rng):
    return y + (trial == 2) * (np.abs(TIME - 0.2) < 1e-9)


def hum(y, trial, rng):
    return y + 20 * NOISE * np.sin(2 * np.pi * 60 * TIME + rng.uniform(0, 2 * np.pi))


# The fault, its note, and the other words that are true of it.
EVENTS = {
    "bump": (servo.bumped(5), "Trial 5 had a disturbance", {"prediction"}),
    "change": (servo.loaded(5), "machine changed at trial 5", {"prediction"}),
    "spike": (spike, "spike at t = 0.2 s", set()),
    "hum": (hum, "hum at 60 Hz", set()),
    "drift": (lambda y, trial, rng: y * (1 - 0.005 * trial), "machine drifts", set()),
    "late": (lambda y, trial, rng: shifted(y, 5), "5 samples later than the model expects", set()),
    "early": (lambda y, trial, rng: shifted(y, -5), "5 samples sooner than the model exp", set()),
    "offset": (lambda y, trial, rng: y + 0.01, "the sensor has an offset", set()),
    "jitter": (lambda y, trial, rng: shifted(y, rng.normal(0, 0.5)), "shifts in time", set()),
}


@pytest.mark.parametrize("event", EVENTS)
def test_an_event_gets_its_note_once_and_no_other(event):
    fault, note, also = EVENTS[event]
    said = servo.notes(servo.learn(10, fault)[0])
    assert said.count(note) == 1, said
    assert set(re.findall(FAULTS, said)) <= {*re.findall(FAULTS, note), *also}, said


@pytest.mark.parametrize("seed", range(3))
def test_a_healthy_machine_is_accused_of_nothing(seed):
    said = servo.notes(servo.learn(14, seed=seed)[0])
    assert "down to the noise" in said and not re.search(FAULTS, said), said


@pytest.mark.parametrize("event", ["bump", "spike", "hum"])
def test_what_does_not_repeat_is_not_learned(event):
    inputs = servo.learn(10, EVENTS[event][0])[1]
    errors = [np.sqrt(np.mean((REFERENCE - servo.motion(u)) ** 2)) for u in inputs]
    assert max(errors[5:]) < 2 * NOISE


BROKEN = {
    "dead": lambda y, trial, rng: 0 * y,
    "saturated": lambda y, trial, rng: np.minimum(y, 0.7),
    "unplugged later": lambda y, trial, rng: y * (trial < 5),
}


@pytest.mark.parametrize("machine", BROKEN)
def test_a_machine_that_cannot_follow_does_not_wind_the_input_up(machine):
    records, inputs = servo.learn(30, BROKEN[machine])
    peaks, said = np.abs(inputs).max(axis=(1, 2)), servo.notes(records)
    # A healthy machine needs a peak of about 1.1.
    assert peaks[-1] < 1.1 * peaks[:20].max() < 6
    assert "drifts" not in said
    assert ("does not follow" if machine == "dead" else "gained little") in said


@pytest.mark.parametrize("points", [[0.2], [0.16, 0.24]], ids=str)
def test_with_one_or_two_points_no_noise_is_claimed(points):
    records, _ = servo.learn(15, points=points)
    assert {(r.repeating_nrmse, r.noise_nrmse) for r in records} == {(None, None)}
    assert not re.search(f"{FAULTS}|down to", servo.notes(records)), servo.notes(records)
    assert records[-1].nrmse < 5 * NOISE


def test_with_one_point_a_bump_is_still_left_out():
    records, _ = servo.learn(12, servo.bumped(9), points=[0.2])
    assert "Trial 9 had a disturbance" in servo.notes(records)
    assert records[10].nrmse < 5 * NOISE
