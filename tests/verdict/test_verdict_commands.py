"""The verdict, the channels' names and the guard's rule on limits, as a user meets them."""

import json
from pathlib import Path

import numpy as np
import pytest

import hilctl
from harness import read_csv, wait_for, write
from hilctl.signals.ends import end_jumps
from hilctl.signals.quantities import quantity
from stored import unpack

STAGE = """
trials = 6
model = { kind = "tf", num = [0.001], den = [1.0, -0.5], ts = 0.01 }
plant = { kind = "sim", output_noise = 1e-6 }
law = { kind = "norm-optimal" }
limits = { u_min = -3.0, u_max = 3.0 }
channels = { outputs = [{ name = "x", unit = "m" }], inputs = [{ name = "drive", unit = "V" }] }
[reference]
kind = "moves"
duration = 1.0
moves = [{ start = 0.2, duration = 0.3, distance = 0.004 }]
"""
IN_MILLIMETRES = STAGE.replace("0.004", "4.0")


def run(cli, text, *more):
    return cli("run", write("stage.toml", text), "--out", "run", "--no-report", *more)


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (1.234e-6, "m", "1.23 µm"),
        (999.96e-6, "m", "1 mm"),
        (1500.0, "m", "1500 m"),
        (3.5e-14, "m^3", "35 pL"),
        (2.0, "m^3", "2 m^3"),
        (-4e-4, "rad", "-400 µrad"),
        (0.02, "m/s", "20 mm/s"),
        (2500.0, "V", "2.5 kV"),
        (1e-4, "m^2", "0.0001 m^2"),
        (0.05, "K", "0.05 K"),
        (0.5, "%", "0.5%"),
        (3000.0, "rpm", "3000 rpm"),
        (0.002, "mm", "0.002 mm"),
        (0.0, "V", "0 V"),
        (1e-30, "m", "1e-30 m"),
        (1.5e-7, "", "1.5e-07"),
    ],
)
def test_a_value_is_written_as_an_engineer_would(value, unit, text):
    assert quantity(value, unit) == text


def test_run_ends_with_the_words_of_verdict(cli):
    ran, said = run(cli, STAGE), cli("verdict", "run")
    assert (ran.status, said.status) == (0, 0) and ran.out.endswith(said.out)
    assert said.out.startswith("converged:") and "m on x" in said.out and "export run" in ran.out
    line = json.loads(cli("verdict", "run", "--json").out)
    assert (line["topic"], line["ok"], line["trial"]) == ("converged", True, 5)


def test_a_failed_run_keeps_its_status_and_lines_and_offers_no_export(cli):
    ran = run(cli, STAGE, "--set", "limits.u_max=1.5", "--json")
    lines = [json.loads(line) for line in ran.out.splitlines()]
    assert ran.status == 0 and [line["trial"] for line in lines] == list(range(6))
    assert lines[0]["rms_errors"] == [pytest.approx(0.004 * lines[0]["nrmse"])]
    assert "limit: A limit" in ran.err and "export" not in ran.err
    assert cli("verdict", "run").status == 1


def test_the_guard_stops_a_task_beyond_reach_before_its_input_is_played(cli):
    ran = run(cli, IN_MILLIMETRES)
    assert ran.status == 1 and "not remove a tenth" in ran.err and "scale: " in ran.out
    with hilctl.Results("run") as results:
        assert len(results.history(attempts=True)) == 1
    assert run(cli, IN_MILLIMETRES, "--resume").status == 0


def test_by_files_it_stops_once_and_in_a_resumed_run_never():
    experiment = hilctl.Experiment.load(write("stage.toml", IN_MILLIMETRES), manual=True)
    hilctl.Run.create(experiment, "by-files").close()
    stops = []
    for trial in range(3):
        with hilctl.Run.open("by-files") as current:
            try:
                current.tell(experiment.model.simulate(current.ask()), again=True)
            except hilctl.RunStopped:
                stops.append(trial)
    assert stops == [0]
    experiment = hilctl.Experiment.load("stage.toml")
    hilctl.Run.create(experiment, "driven").close()
    assert len(hilctl.run(experiment, "driven", resume=True)) == 6


def test_channels_may_change_on_resume_and_stay_text(cli):
    run(cli, STAGE, "--trials", 2)
    assert run(cli, STAGE.replace('"x"', r'"lift\u001b[2J\nrail"'), "--resume").status == 0
    assert r"lift\x1b[2J rail" in " ".join(cli("verdict", "run").out.split(" "))


def test_a_wrong_count_of_channels_is_refused(cli):
    ran = run(cli, STAGE.replace('unit = "m" }', 'unit = "m" }, { name = "z" }'))
    assert ran.status == 2 and "channels.outputs lists 2, but the model has 1" in ran.err


def test_a_refused_zero_input_names_the_operating_point(cli):
    ran = run(cli, STAGE, "--set", "limits.u_min=1.0")
    assert ran.status == 1 and "model.u0" in ran.err
    assert "model.u0" in json.loads(cli("verdict", "run", "--json").out)["text"]
    assert "model.u0" in cli("check", "stage.toml", "--set", "limits.u_min=1.0").out


def test_export_warns_of_a_jump_at_the_end(cli):
    run(cli, STAGE, "--law", "ililc", "--trials", 2)
    warned = cli("export", "run", "--out", "best.csv")
    assert warned.status == 0 and "warning: drive jumps by 2 V" in warned.err
    assert cli("export", "run", "--trial", 0, "--out", "first.csv").err == ""
    t = np.linspace(0, 1, 200)[:, None]
    assert not end_jumps(np.c_[t, np.sin(100 * t), t > 0.5]).any()


def test_a_command_gets_the_reference(cli):
    script = write("rig.sh", 'cp "$2" seen.csv; sed 1s/r/y/ "$2" > "$1"')
    plant = f'{{ kind = "command", command = ["sh", "{script}", "{{output}}", "{{reference}}"] }}'
    text = STAGE.replace('{ kind = "sim", output_noise = 1e-6 }', plant)
    experiment = hilctl.Experiment.load(write("stage.toml", text), {"trials": 1})
    assert hilctl.run(experiment, arm=True)[0].nrmse < 1e-9
    assert read_csv("seen.csv").dtype.names == ("t", "r")


@pytest.mark.parametrize(
    "archive",
    sorted(Path(__file__).parents[1].glob("promises/stored/*.xz")),
    ids=lambda path: path.name,
)
def test_every_released_run_has_its_errors_and_a_verdict(archive):
    unpack(archive.name.partition(".")[0])
    journals = list(Path().rglob("journal.sqlite"))
    assert journals
    for journal in journals:
        with hilctl.Results(journal.parent) as results:
            assert results.verdict().text.endswith(".")
            for record in results.history():
                whole = np.sqrt(np.mean(np.square(record.rms_errors)))
                assert 0 < whole <= record.peak_error * (1 + 1e-9) or record.nrmse == 0
                if not results.settings.get("points"):
                    error = results.signals(record.trial)["e"]
                    assert whole == pytest.approx(np.sqrt(np.mean(error**2)))


@pytest.mark.system
def test_the_status_has_the_verdict(daemon, cli):
    served = daemon(write("stage.toml", STAGE))
    for _ in range(6):
        assert len(served.client.step().rms_errors) == 1
    wait_for(lambda: (served.client.status()["verdict"] or {}).get("trial") == 5)
    assert served.client.status()["verdict"]["topic"] == "converged"
    assert "converged: " in cli("status", "--address", served.address).out
