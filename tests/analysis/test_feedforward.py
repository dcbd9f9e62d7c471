"""Gains for other moves, their files, and a run that begins from another."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

import hilctl
from harness import write

TS = 0.005
MASS, DAMPER, SPRING = 2.0, 30.0, 500.0
STAGE = {"kind": "tf", "num": [1.0], "den": [MASS, DAMPER, SPRING], "ts": TS, "continuous": True}
ROUGH = STAGE | {"den": [1.6, 22.0, 420.0]}
UNKNOWN = {"kind": "unknown", "ts": TS, "probe": 2.0}
PLANT = {"kind": "sim", "model": STAGE, "output_noise": 1e-7}


def move(distance=0.01, duration=0.3, samples=160):
    s = np.clip((TS * np.arange(samples) - 0.1) / duration, 0, 1)[:, None]
    return distance * s**4 * (35 - 84 * s + 70 * s**2 - 20 * s**3)


def experiment(reference, trials=1, **tables):
    tables = {"model": ROUGH, "plant": PLANT, "reference": reference, "trials": trials} | tables
    return hilctl.Experiment.from_settings(tables)


def first_error(reference, **tables):
    return hilctl.run(experiment(reference, **tables))[0].nrmse


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("learned") / "run"
    channels = {"outputs": [{"name": "x", "unit": "m"}], "inputs": [{"name": "F", "unit": "N"}]}
    hilctl.run(experiment(move(), 5, channels=channels), folder)
    return str(folder)


def test_the_gains_are_the_machines_own_with_half_a_sample_of_delay(learned):
    found = hilctl.feedforward([learned])
    # A held input acts half a sample late, so each term passes that much to the next.
    expected = {
        "position": SPRING,
        "velocity": DAMPER + SPRING * TS / 2,
        "acceleration": MASS + DAMPER * TS / 2,
    }
    for name, value in expected.items():
        assert found.gains[name] == pytest.approx(value, rel=0.01)
        assert found.margins[name] < 0.1 * value
    assert "friction" not in found.gains and found.units["acceleration"] == "N/(m/s²)"


@pytest.mark.parametrize(
    "change", [{"delay": 16 * TS}, {"num": [-0.04, 1.0]}], ids=["dead time", "unstable zero"]
)
def test_a_linear_machine_that_must_be_driven_early_gets_no_friction(change):
    plant = PLANT | {"model": STAGE | change}
    reference = np.vstack([np.zeros((40, 1)), move()])
    hilctl.run(experiment(reference, 9, model=UNKNOWN, plant=plant), "run")
    found = hilctl.feedforward(["run"])
    assert "friction" not in found.gains
    assert found.gains["position"] == pytest.approx(SPRING, rel=0.02)


def test_the_command_writes_a_file_that_a_first_input_can_name(cli, learned):
    outcome = cli("feedforward", learned, "--out", "ff.toml")
    assert outcome.status == 0 and "N/(m/s)" in outcome.out and "m on x" in outcome.out
    first = {"kind": "feedforward", "file": "ff.toml"}
    other = move(0.007, 0.4, 230)
    assert first_error(other, first_input=first) < 1e-3 * first_error(other)
    [record] = hilctl.run(experiment(move(0.02), first_input=first))
    assert "goes further and is faster" in record.notes[0]


@pytest.mark.parametrize("periodic", [False, True])
def test_the_c_function_gives_what_python_gives(periodic):
    two = {"kind": "ss", "a": np.diag([0.8, 0.7]), "b": [[0.2, 0.1], [0, 0.3]], "c": np.eye(2)}
    r = np.hstack([move(1, 0.2), move(1, 0.5)]) * np.hanning(160)[:, None]
    tables = {"model": two | {"ts": TS}, "plant": {"kind": "sim"}, "periodic": periodic}
    hilctl.run(experiment(r, 3, **tables), "run")
    terms = ["offset", "position", "velocity", "acceleration", "jerk", "snap", "friction"]
    found = hilctl.feedforward(["run"], terms)
    found.save("int.h")
    program = """
        #include <stdio.h>
        #include "int.h"
        int main(void) {
            double r[320], u[2];
            for (int i = 0; i < 320; i++) if (scanf("%lf", r + i) != 1) return 1;
            for (long k = 0; k < 160; k++) {
                int_feedforward_at(r, 160, k, u);
                printf("%.17g %.17g\\n", u[0], u[1]);
            }
        }
    """
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    subprocess.run(["gcc", *flags, write("main.c", program), "-o", "main"], check=True)
    text = " ".join(map(repr, (0.5 * r).ravel().tolist()))
    printed = subprocess.run(["./main"], input=text, capture_output=True, text=True, check=True)
    assert "u1_position2" in found.gains
    u = np.loadtxt(printed.stdout.splitlines())
    np.testing.assert_allclose(u, found.input(0.5 * r), rtol=1e-12, atol=1e-12)


def test_it_warns_of_a_reference_beyond_those_that_it_was_fitted_on(learned):
    with pytest.warns(UserWarning, match="is faster and accelerates harder"):
        hilctl.feedforward([learned]).input(move(duration=0.2))


def test_a_sine_leaves_gains_open_that_a_second_run_determines():
    for name, cycles in (("slow", 1), ("fast", 3)):
        sine = 0.01 * np.sin(2 * np.pi * cycles * np.arange(160) / 160)
        hilctl.run(experiment(sine, 5, periodic=True, settle_periods=3), name)
    terms = ["position", "velocity", "acceleration"]
    [note] = hilctl.feedforward(["slow"], terms).notes
    assert "do not determine acceleration" in note and "another shape" in note
    both = hilctl.feedforward(["slow", "fast"], terms)
    assert not both.notes and both.gains["position"] == pytest.approx(SPRING, rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--terms", "velocty", "--out", "a.toml"], 'Did you mean "velocity"'),
        (["--out", "a.csv"], ".toml, .h or .hal"),
        (["--out", "a.hal"], 'the plant "sim" names none'),
        (["nowhere", "--out", "a.toml"], "is not a run"),
    ],
)
def test_bad_arguments(cli, learned, arguments, words):
    assert cli("feedforward", learned, *arguments).failed(2, words)
    assert not list(Path().glob("a.*"))


def test_runs_that_show_no_feedforward_or_another_machine_are_refused(learned):
    hilctl.run(experiment(move(), points=[0.5]), "points")
    hilctl.run(experiment(move(), 2, model=UNKNOWN), "probing")
    hilctl.run(experiment(move(), model=ROUGH | {"ts": 2 * TS}, plant=PLANT | {"ts": TS}), "slow")
    cases = {"points": "few points", "probing": "its probes", "slow": "another sample period"}
    for run, words in cases.items():
        with pytest.raises(hilctl.InputError, match=words):
            hilctl.feedforward([learned, run])


BASIS = {"kind": "basis", "functions": ["position", "velocity", "acceleration"]}


@pytest.mark.parametrize(
    "tables",
    [{}, {"input": BASIS}, {"first_input": np.ones(300)}, {"model": ROUGH | {"delay": TS}}],
    ids=["waveform", "basis", "first input", "another model"],
)
def test_a_new_move_begins_with_nearly_the_right_input(learned, tables):
    other = move(-0.006, 0.35, 300)
    [record] = hilctl.run(experiment(other, carry={"run": learned}, **tables))
    assert record.nrmse < 1e-3 * first_error(other)
    assert "predict for this reference" in record.notes[0]


def test_a_basis_run_starts_a_waveform_run():
    hilctl.run(experiment(move(), 5, input=BASIS), "basis")
    other = move(0.008, 0.35, 120)
    assert first_error(other, carry={"run": "basis"}) < 1e-2 * first_error(other)


def test_the_predicted_input_keeps_the_new_limits_from_rest(learned):
    limits = {"u_max": 3.5, "u_rate": 20.0, "y_max": 0.008}
    with hilctl.Run.create(experiment(move(0.009), carry={"run": learned}, limits=limits)) as run:
        u = run.ask()
    assert 3 < u.max() <= 3.5 and np.abs(np.diff(u, axis=0, prepend=0)).max() <= 20 * TS


def test_a_chain_keeps_the_probed_model_and_the_earlier_moves():
    hilctl.run(experiment(move(), 7, model=UNKNOWN), "0")
    for number, distance in enumerate([0.004, -0.008], start=1):
        new = experiment(move(distance, 0.3, 200), model=UNKNOWN, carry={"run": str(number - 1)})
        [record] = hilctl.run(new, str(number))
        assert not record.probe and record.nrmse < 1e-3
    assert hilctl.feedforward(["0", "2"]).moves == 3
    assert hilctl.run("2", "2", resume=True)[0].nrmse == record.nrmse


def test_a_basis_leaves_out_couplings_that_only_cancel_each_other():
    """Both outputs move alike, so a coupling could stand in for an input's own term."""
    two = {"kind": "ss", "a": np.diag([0.8, 0.7]), "b": np.diag([0.2, 0.3]), "c": np.eye(2)}
    truth = two | {"b": np.diag([0.17, 0.33])}
    tables = {"model": two | {"ts": TS}, "input": BASIS}
    tables["plant"] = {"kind": "sim", "model": truth | {"ts": TS}, "output_noise": 1e-4}
    with hilctl.Run.create(experiment(np.hstack([move(1), move(1, 0.31)]), **tables)) as run:
        with run.experiment.connect() as plant:
            for _ in range(5):
                run.step(plant)
        space = run.experiment.task.space
        gains = dict(zip(space.names, space.fit(run.ask()), strict=True))
    assert gains["u1_position1"] == pytest.approx(0.2 / 0.17, rel=1e-3)
    assert abs(gains["u1_position2"]) + abs(gains["u2_position1"]) < 1e-6
