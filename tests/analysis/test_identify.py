"""`identify` against machines whose truth is known."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import hilctl
from harness import relative, shared_data, write, write_csv

TS, N = 0.01, 1000
MIRROR = Path(__file__).parents[2] / "examples/mirror.py"


def machine(u, delays=(0, 0)):
    """Two modes that couple two inputs to two outputs of very different size."""
    late = np.column_stack(
        [np.r_[np.zeros(d), c][: len(c)] for c, d in zip(u.T, delays, strict=True)]
    )
    slow = signal.lfilter([0, 0.03, 0.01], [1, -1.8, 0.84], late @ [1, 0.4])
    fast = signal.lfilter([0, 0.3, 0.1], [1, -1.4, 0.8], late @ [-0.5, 1])
    return np.column_stack([slow + 0.3 * fast, 1e-6 * (fast - 0.5 * slow)])


def noisy(y, share=0.02, seed=0):
    return y + share * y.std(axis=0) * np.random.default_rng(seed).normal(size=y.shape)


def inputs(count, channels=2, **options):
    u = hilctl.excitation(TS, N * TS, 1.0, channels=channels * count, **options)
    return np.split(u, count, axis=1)


def miss(model, u, y):
    return max(relative(a, b) for a, b in zip(model.simulate(u).T, y.T, strict=True))


def loaded(path, outputs):
    task = write("task.toml", f'model.file = "{path}"\nreference.values = {[[0] * outputs] * 99}')
    return hilctl.Experiment.load(task).model


def test_records_of_different_lengths_that_start_in_motion_and_drift():
    *us, fresh = inputs(3)
    ys = [noisy(machine(u)) + np.outer(np.arange(len(u)) / N, [0.5, 1e-6]) for u in us]
    found = hilctl.identify([us[0][100:], us[1][350:]], [ys[0][100:], ys[1][350:]], TS)
    assert found.facts["order"] == 4 and found.facts["fit"] > 0.96
    assert miss(found.model, fresh, machine(fresh) + found.facts["y0"]) < 0.01


@pytest.mark.system
def test_each_input_has_its_dead_time_and_the_saved_model_loads():
    u, fresh = inputs(2)
    found = hilctl.identify(u, noisy(machine(u, (40, 3))), TS)
    assert found.facts["delay"] == [41, 4] and found.model.states <= 4
    found.save("m.toml")
    assert miss(loaded("m.toml", 2), fresh, machine(fresh, (40, 3))) < 0.015


def test_an_oven_keeps_its_operating_point_and_a_long_dead_time():
    def oven(u):
        return 20 + signal.lfilter([0] * 150 + [0.1], [1, -0.98], u - 3, axis=0)

    u = 3 + np.r_[np.zeros(20), np.random.default_rng(0).random(30).repeat(60)][:, None]
    found = hilctl.identify(u, noisy(oven(u), 0.01), TS, operating_point=True)
    assert (found.facts["order"], found.facts["delay"]) == (1, 150)
    assert (found.facts["u0"], found.facts["y0"]) == pytest.approx((3, 20), abs=0.03)
    assert np.abs(found.model.simulate(u) - oven(u)).max() < 0.05


def test_an_integrator_rests_at_the_input_that_holds_it():
    def tank(u):
        return signal.lfilter([0, 0.1], np.poly([1, 0.8]), u - 0.2, axis=0)

    u, fresh = inputs(2, 1)
    found = hilctl.identify(u + 0.21, noisy(tank(u + 0.21), 0.005), TS, kind="ss")
    assert found.facts["u0"] == pytest.approx(0.2, abs=0.002)
    assert miss(found.model, fresh + 0.2, tank(fresh + 0.2)) < 0.1


def test_a_record_taken_under_feedback():
    rng, (added, fresh) = np.random.default_rng(0), inputs(2, 1)
    num, den, gain = np.array([0, 0.05, 0.04]), np.poly([0.98, 0.7]), 0.5
    noise = rng.normal(0, 0.02, added.shape)
    u = signal.lfilter(den, den + gain * num, added - gain * noise, axis=0)
    found = hilctl.identify(u, signal.lfilter(num, den, u, axis=0) + noise, TS, kind="ss")
    assert miss(found.model, fresh, signal.lfilter(num, den, fresh, axis=0)) < 0.03


@pytest.mark.parametrize("seed", range(3))
def test_a_nonlinear_process_gets_no_states_for_its_distortion(seed):
    u = np.random.default_rng(seed).uniform(-1, 1, 25).repeat(40)
    y = signal.lfilter([0, 0, 0.05], [1, -0.95], u + 0.4 * u**2 + 0.3 * u**3)
    assert hilctl.identify(u, noisy(y, 0.01), TS).facts["order"] <= 2


@pytest.mark.parametrize("kind", ["ss", "frf"])
def test_periodic_records_that_start_from_rest(kind):
    *us, fresh = inputs(3, periods=3)
    ys = [noisy(machine(u), seed=seed) for seed, u in enumerate(us)]
    found = hilctl.identify(us, ys, TS, period=N, kind=kind)
    assert found.facts["kind"] == kind and found.facts["fit"] > 0.97
    error = (found.model.simulate(fresh) - machine(fresh))[-N:]
    assert np.all(error.std(axis=0) < 0.015 * machine(fresh).std(axis=0))


def test_the_measured_response_is_chosen_where_it_predicts_better():
    [u] = inputs(1, 1, periods=2, band=(0.1, 45))
    echo = np.roll(u, 1) + 0.5 * np.roll(u, 90)  # it would take 90 states
    found = hilctl.identify(u, noisy(echo), TS, period=N)
    assert found.facts["kind"] == "frf" and found.facts["fit"] > 0.95


def test_a_periodic_excitation_repeats_and_its_channels_are_unrelated():
    u = hilctl.excitation(TS, 10, 2.0, (1, 20), channels=3, periods=2)
    assert u.shape == (2000, 3) and np.array_equal(u[:N], u[N:])
    assert np.abs(u).max(axis=0) == pytest.approx(2) and np.abs(u[0]).max() < 0.1
    assert np.abs(np.corrcoef(u.T) - np.eye(3)).max() < 0.2
    lines = np.flatnonzero(np.abs(np.fft.rfft(u[:N, 0])) > 1e-9)
    assert (lines.min(), lines.max()) == (10, 200)


@pytest.mark.system
def test_the_command_takes_several_records_of_several_channels(cli):
    flags = "--ts", TS, "--channels", 2, "--periods", 2
    assert f"--period {N}" in cli("identify", "--excite", 1, *flags, "--out", "u.csv").out
    files = []
    for index, u in enumerate(inputs(2, periods=2)):
        (u1, u2), (y1, y2), t = u.T, noisy(machine(u)).T, TS * np.arange(len(u))
        files.append(write_csv(f"{index}.csv", t=t, u1=u1, u2=u2, y1=y1 + 7, y2=y2))
    printed = cli("identify", *files, "--period", N, "--kind", "frf", "--out", "m.toml").out
    assert "200 frequencies" in printed and Path("m.png").exists()
    assert loaded("m.toml", 2).simulate(0 * u)[0] == pytest.approx([7, 0], abs=0.01)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"period": 777}, "does not repeat"),
        ({"period": 5000}, "whole number of samples"),
        ({"kind": "arx"}, '"ss" or "frf"'),
        ({"kind": "frf", "order": 2}, "no order"),
        ({"delay": [1, 2, 3]}, "each of the 2"),
        ({"u": inputs(1, periods=2)[0][:, [0, 0]]}, "move together"),
        ({"u": inputs(2, periods=2)}, "same number of records"),
    ],
)
def test_what_cannot_be_identified_is_refused(change, words):
    [u] = inputs(1, periods=2)
    with pytest.raises(hilctl.InputError, match=words):
        hilctl.identify(**{"u": u, "y": machine(u), "ts": TS} | change)


@pytest.mark.system
def test_the_real_mirror_is_predicted_and_learns_a_scan():
    data, mirror = np.load(shared_data("mirror_100mV.npz")), runpy.run_path(str(MIRROR))
    train, test = ([mirror["records"](data[f"{s}_{p}"]) for s in "uy"] for p in ("train", "test"))
    model = hilctl.identify(*train, mirror["TS"], period=8192, kind="frf").model
    truth = mirror["true_response"](*test)
    assert mirror["prediction_error"](model, *test) < 0.1e-6
    assert max(mirror["scan"](model, truth, trials=8)[4:]) < 2 * mirror["NOISE"]
