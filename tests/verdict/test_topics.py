"""Each verdict, on three unlike machines whose faults are known."""

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
import pytest
from scipy import signal

import hilctl
from report_runs import several

SAMPLES = 200


@dataclass(frozen=True)
class Machine:
    """Linear, with `gain` as the size of a move for an input of 1."""

    name: str
    unit: str
    ts: float
    gain: float
    den: tuple[float, ...]
    delay: int
    noise: float
    count: float = 0.0
    returns: bool = False

    @property
    def tf(self):
        num = np.r_[np.zeros(self.delay), self.gain * sum(self.den)]
        size = max(len(num), len(self.den))
        return [np.pad(part, (0, size - len(part))) for part in (num, self.den)]

    @property
    def reference(self):
        def move(start):
            s = np.clip((np.arange(SAMPLES) - start) / 40, 0, 1)
            return s**3 * (10 - 15 * s + 6 * s * s)

        return self.gain * (move(30) - self.returns * move(110))

    def settings(self):
        num, den = self.tf
        return {
            "model": {"kind": "tf", "num": num.tolist(), "den": den.tolist(), "ts": self.ts},
            "reference": self.reference,
            "channels": {
                "outputs": [{"name": self.name, "unit": self.unit}],
                "inputs": [{"name": "drive", "unit": "V"}],
            },
        }


STAGE = Machine("x", "m", 0.002, 4e-3, (1.0, -1.7, 0.8), 1, 1e-6)
OVEN = Machine("oven", "K", 4.0, 30.0, (1.0, -0.9), 4, 0.01, count=0.1, returns=True)
PUMP = Machine("dose", "m^3", 0.01, 5e-11, (1.0, -0.4), 2, 2e-14, returns=True)
on_each = pytest.mark.parametrize("machine", [STAGE, OVEN, PUMP], ids=lambda each: each.name)
# Its updates are published, so these tests do not move with the default law.
OPTIMAL = {"kind": "norm-optimal"}
SMOOTH = {"kind": "ililc", "gain": 0.7}


def unmodelled(machine):
    model = {"kind": "unknown", "ts": machine.ts, "probe": 0.3}
    return {"model": model, "law": {"kind": "adaptive"}}


def learned(machine, trials=8, fault=lambda y, outputs, rng: y, **tables):
    """The run, in which `fault` changes each output before the sensor reads it."""
    rng, outputs = np.random.default_rng(1), []
    settings = machine.settings() | {"law": SMOOTH} | tables
    run = hilctl.Run.create(hilctl.Experiment.from_settings(settings))
    run.estimating = False
    for _ in range(trials):
        try:
            outputs.append(signal.lfilter(*machine.tf, run.ask()[:, 0]))
            y = fault(outputs[-1], outputs, rng) + rng.normal(0, machine.noise, len(outputs[-1]))
            run.tell(
                np.round(y / machine.count) * machine.count if machine.count else y, again=True
            )
        except (hilctl.RunStopped, hilctl.LimitError):
            break
    return run


def verdict(*arguments, **options):
    with learned(*arguments, **options) as run:
        return run.verdict()


def says(found, topic, *words):
    assert (found.topic, found.ok) == (topic, topic == "converged"), found.text
    assert all(word in found.text for word in words), found.text
    return True


@pytest.mark.parametrize(
    ("machine", "words"), [(STAGE, "µm on x"), (OVEN, "K on oven"), (PUMP, "pL on dose")]
)
def test_converged(machine, words):
    assert says(verdict(machine, 12), "converged", words)


@on_each
def test_learning(machine):
    assert says(verdict(machine, 0), "learning", "No trial")
    assert says(verdict(machine, 1), "learning", "too early")
    assert says(verdict(machine, 3), "learning", "still falling", machine.name)


@on_each
def test_limit(machine):
    found = verdict(machine, 7, law=OPTIMAL, limits={"u_max": 0.7})
    assert says(found, "limit", "drive is at limits.u_max = 700 mV", "% of the trial")
    assert 0.2 < found.values["share"] < 0.9


@on_each
def test_scale_of_a_reference_in_millis(machine):
    tables = {"reference": 1000 * machine.reference, "limits": {"u_min": -3.0, "u_max": 3.0}}
    with learned(machine, law=OPTIMAL, **tables) as run:
        assert run.trials == 1
        assert says(run.verdict(), "scale", "is predicted to move", "limits.u_max = 3 V", "units")
    assert says(verdict(machine, **tables), "scale", "times what the limits allow")
    unguarded = verdict(machine, 5, law=OPTIMAL, guard={"enabled": False}, **tables)
    assert says(unguarded, "scale", "has moved")


@on_each
def test_scale_of_a_measurement_in_millis(machine):
    found = verdict(machine, 6, lambda y, *_: 1000 * y, law=OPTIMAL)
    assert says(found, "scale", f"In trial 1, {machine.name} moved by", "1,000 times")


def test_scale_of_a_measurement_in_millis_with_no_model():
    found = verdict(replace(STAGE, noise=1e-3), 9, lambda y, *_: 1000 * y, **unmodelled(STAGE))
    assert says(found, "scale", "hardly more than the sensor's noise", "times less")


def test_scale_of_a_reference_under_the_noise():
    assert says(verdict(STAGE, 3, reference=STAGE.reference / 1e4), "scale", "400 nm", "noise")


@on_each
def test_start(machine):
    away = verdict(machine, 10, reference=machine.reference + 0.3 * machine.gain)
    assert says(away, "start", f"{machine.name} starts", "below the reference")

    def homed_badly(y, outputs, rng):
        return y + rng.normal(0, 0.05 * machine.gain) * 0.9 ** np.arange(SAMPLES)

    assert says(verdict(machine, 10, homed_badly), "start", "somewhere else in each trial")


@on_each
def test_timing_of_an_old_capture(machine):
    found = verdict(machine, 6, lambda y, outputs, rng: outputs[max(len(outputs) - 2, 0)])
    assert says(found, "timing", "the trial before")


@on_each
def test_timing_of_a_shifted_output(machine):
    found = verdict(machine, 12, lambda y, outputs, rng: np.r_[np.zeros(15), y[:-15]])
    assert says(found, "timing", "later than the law expects")
    assert {"x": "30 ms", "oven": "60 s", "dose": "150 ms"}[machine.name] in found.text


@on_each
def test_timing_of_another_rate(machine):
    found = verdict(machine, 12, lambda y, outputs, rng: np.repeat(y, 2)[:SAMPLES])
    assert says(found, "timing", "0.5 times as fast")


@on_each
@pytest.mark.parametrize("factor", [0.5, 2])
def test_timing_of_another_rate_with_no_model(machine, factor):
    samples = np.minimum(factor * np.arange(SAMPLES), SAMPLES - 1).astype(int)
    found = verdict(machine, 6, lambda y, *_: y[samples], **unmodelled(machine))
    assert says(found, "timing", f"{factor} times as fast as its input")


def test_a_probed_model_that_is_too_slow_is_no_shift_where_a_limit_is_in_the_way():
    """A tank drains by the root of its level, so it is slower when it is full."""
    rng, s = np.random.default_rng(1), np.clip((np.arange(300) - 20) / 100, 0, 1)
    settings = {
        "model": {"kind": "unknown", "ts": 2.0, "probe": 1.0, "u0": 3.0},
        "reference": 0.1 + 0.2 * s**3 * (10 - 15 * s + 6 * s * s),
        "limits": {"u_min": 0.0, "u_max": 4.8},
        "seed": 1,
    }

    def filled(level, flow):
        return level + 0.004 * (flow - 3 * np.sqrt(level / 0.1))

    with hilctl.Run.create(hilctl.Experiment.from_settings(settings)) as run:
        for _ in range(11):
            levels = list(accumulate(run.ask()[:-1, 0], filled, initial=0.1))
            run.tell(levels + rng.normal(0, 3e-4, 300))
        assert says(run.verdict(), "limit", "u is at limits.u_max")


@on_each
def test_a_wrong_sign_is_called_that(machine):
    assert says(verdict(machine, 6, lambda y, outputs, rng: -y), "diverged", "sign is wrong")


@on_each
def test_diverged(machine):
    found = verdict(machine, 12, law=SMOOTH | {"gain": 1.0}, fault=lambda y, *_: 2.4 * y)
    assert says(found, "diverged", "has grown", "Hz")


@on_each
def test_stalled_says_where(machine):
    k = np.arange(SAMPLES)
    ripple = 0.05 * machine.gain * np.sin(0.6 * np.pi * k) * np.exp(-(((k - 150) / 10) ** 2))
    law = SMOOTH | {"filter": {"cutoff": 0.1 / machine.ts}}
    found = verdict(machine, 14, lambda y, *_: y + ripple, law=law)
    when, band = {"x": ("2", "Hz"), "oven": ("5", "mHz"), "dose": ("1.4", "Hz")}[machine.name]
    assert says(found, "stalled", f"lies between {when}", band, "It repeats")


@on_each
def test_a_dead_drive_is_not_taken_for_a_slip_of_units(machine):
    assert says(verdict(machine, 6, lambda y, *_: 0 * y), "stalled", "No change of the input")


def test_a_run_that_cannot_go_on_is_not_told_to():
    def wandering(y, outputs, rng):
        return np.cumsum(rng.normal(0, 1e-5, SAMPLES))

    found = verdict(STAGE, 9, wandering, **unmodelled(STAGE))
    assert says(found, "stalled", "There is no next input", "no response to the probes")


def test_a_droplet_that_no_allowed_pulse_gives():
    experiment = hilctl.Experiment.load("ejet", {"reference.value": 8.5e-15})
    with pytest.raises(hilctl.RunStopped):
        hilctl.run(experiment, "run")
    with hilctl.Results("run") as results:
        assert says(results.verdict(), "limit", "There is no next input")


def test_friction_that_varies_is_not_noise():
    def friction(y, outputs, rng):
        return y + rng.normal(0, 10 * STAGE.noise, 17).repeat(10).take(
            range(-30, 170), mode="clip"
        ) * (STAGE.reference > 0)

    assert says(verdict(STAGE, 18, friction), "stalled", "changes from trial to trial")


def test_a_hum_is_noise():
    def hum(y, outputs, rng):
        return y + 20 * STAGE.noise * np.sin(0.6 * np.arange(SAMPLES) + rng.uniform(0, 7))

    assert says(verdict(STAGE, 14, hum, law=SMOOTH | {"gain": 0.5}), "converged")


def test_a_counting_sensor_with_no_noise_converges():
    assert says(verdict(replace(STAGE, noise=0.0, count=1e-5), 12), "converged")


def test_a_bump_in_the_last_trial_decides_nothing():
    def bump(y, outputs, rng):
        return y + 1e-4 * (len(outputs) == 12) * (np.arange(SAMPLES) > 100)

    assert says(verdict(STAGE, 12, bump), "learning", "jumped")


def test_points():
    assert says(verdict(STAGE, 10, law=OPTIMAL, points=[0.2, 0.3]), "converged")
    found = verdict(STAGE, 5, law={"kind": "repeat"}, points=[0.1, 0.3])
    assert says(found, "stalled", "the point at 300 ms", '"repeat" learns nothing')


def test_with_no_model_a_start_is_named_despite_the_delay():
    model = {"kind": "unknown", "ts": OVEN.ts, "probe": 0.5}
    found = verdict(OVEN, 10, model=model, law=OPTIMAL, reference=OVEN.reference + 10)
    assert says(found, "start", "oven starts 10 K below")


def simulated(trials, **tables):
    settings = STAGE.settings() | {"law": OPTIMAL, "trials": trials} | tables
    hilctl.run(hilctl.Experiment.from_settings(settings), "run")
    with hilctl.Results("run") as results:
        return results.verdict()


def test_a_periodic_task():
    reference = 1e-3 * np.sin(2 * np.pi * np.arange(100) / 100)
    plant = {"kind": "sim", "output_noise": 1e-6}
    assert says(simulated(8, periodic=True, reference=reference, plant=plant), "converged")


def test_two_rates():
    model = {"kind": "tf", "num": [4e-3], "den": [0.02, 1.0], "continuous": True, "ts": 0.004}
    plant = {"kind": "sim", "ts": 0.002, "output_noise": 1e-5}
    assert says(simulated(8, model=model, plant=plant), "converged")


@pytest.mark.parametrize("trials", [10, 14])
def test_what_the_law_stirs_up_in_a_quiet_channel_is_not_noise(trials):
    """The steps that chase the noise of the small axis keep the large one far above its own."""
    with several([8e-6, 4e-3, 0.8], ["m", "m", "rad"], trials) as run:
        assert run.history()[-1].rms_errors[2] > 10 * 8e-9
        assert not run.verdict().ok and "axis 3" in run.verdict().text


def test_slow_noise_is_noise_with_more_inputs_than_trials_to_tell_by():
    rng, eye = np.random.default_rng(2), np.eye(6)
    model = hilctl.LinearModel(0.5 * eye, 0.5 * eye, eye, 0 * eye, ts=0.002)
    reference = np.column_stack([np.roll(PUMP.reference, 7 * i) / PUMP.gain for i in range(6)])
    experiment = hilctl.Experiment.from_settings({"model": model, "reference": reference})
    with hilctl.Run.create(experiment) as run:
        for _ in range(12):
            noise = signal.lfilter([1e-4], [1, -0.9], rng.normal(size=(2 * SAMPLES, 6)), axis=0)
            run.tell(0.9 * model.simulate(run.ask()) + noise[SAMPLES:])
        assert says(run.verdict(), "converged")


def test_only_the_channel_that_is_not_done_is_named():
    one = np.eye(2)
    model = hilctl.LinearModel(0.5 * one, 0.5 * one, one, 0 * one, ts=0.002)
    found = simulated(
        8,
        model=model,
        reference=np.c_[STAGE.reference, 5 * STAGE.reference],
        plant={"kind": "sim", "output_noise": 1e-6},
        limits={"u_max": [1.0, 0.015]},
        channels={"outputs": [{"name": "x", "unit": "m"}, {"name": "tilt", "unit": "rad"}]},
    )
    assert says(found, "limit", "u2 is at", "mrad on tilt") and " on x" not in found.text
