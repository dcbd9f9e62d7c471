from pathlib import Path

import numpy as np
import pytest

import hilctl
from harness import SCRIPTED, STAGE, program, read_csv, write, write_csv
from hilctl.cli.watch import convergence_plot
from hilctl_sims import printhead


def test_new_writes_a_file_that_runs_like_the_built_in(cli):
    listed = {(line["kind"], line["name"]) for line in cli("list", "--json").lines}
    assert {("experiment", "printhead"), ("plant", "sim"), ("plant", "scripted")} <= listed
    cli("new", "printhead", "mine.toml")
    runs = [cli("run", name, "--trials", 3, "--json").lines for name in ("printhead", "mine.toml")]
    assert [line["nrmse"] for line in runs[0]] == [line["nrmse"] for line in runs[1]]
    assert len(list(Path("runs").iterdir())) == 2


def test_export_holds_every_digit(cli):
    lines = cli("run", "printhead", "--trials", 3, "--out", "run", "--json").lines
    cli("export", "run", "--trial", 2, "--out", "trial.csv")
    table = read_csv("trial.csv")
    assert table.dtype.names == ("t", "r", "u", "y", "e")
    assert np.allclose(table["t"], np.arange(1999) / 1000, rtol=1e-14)
    with hilctl.Results("run") as results:
        assert np.array_equal(table["u"], results.signals(2)["u"][:, 0])
    assert np.array_equal(table["e"], table["r"] - table["y"])
    assert np.sqrt(np.mean(table["e"] ** 2)) / 0.28 == pytest.approx(lines[2]["nrmse"], rel=1e-12)
    assert np.abs(table["e"]).max() == lines[2]["peak_error"]


def test_ask_and_tell_learn_a_plant_outside(cli):
    r, rng = hilctl.Experiment.load("printhead").reference, np.random.default_rng(0)
    cli("init", "printhead", "--out", "run")
    for _ in range(6):
        cli("ask", "run", "--out", "u.csv")
        cli("ask", "run", "--out", "again.csv")
        assert Path("u.csv").read_bytes() == Path("again.csv").read_bytes()
        table = read_csv("u.csv")
        y, _ = printhead.simulate(r, table["u"][:, None], rng)
        [line] = cli("tell", "run", write_csv("y.csv", t=table["t"], y=y), "--json").lines
    assert line["trial"] == 5 and line["nrmse"] < 4.5e-4

    cli("tune", "gain=0.5", "--run", "run")
    cli("rollback", 2, "--run", "run")
    assert cli("preview", "--run", "run", "--json").lines[0]["parent"] == 2
    assert [a["action"] for a in cli("history", "run", "--actions", "--json").lines] == [
        "tune",
        "rollback",
    ]


def test_resume_gives_the_numbers_of_one_run(cli):
    noisy = [write("stage.toml", STAGE), "--set", "plant.output_noise=1e-4"]
    whole = cli("run", *noisy, "--seed", 3, "--json").lines
    cli("run", *noisy, "--seed", 3, "--trials", 2, "--out", "run")
    rest = cli("run", *noisy, "--out", "run", "--resume", "--json").lines
    assert [line["nrmse"] for line in rest] == [line["nrmse"] for line in whole[2:]]


@pytest.mark.system
def test_a_plugins_printing_stays_out_of_the_json():
    outcome = program("run", write("e.toml", SCRIPTED), "--arm", "--json")
    assert [line["trial"] for line in outcome.lines] == [0, 1, 2]
    assert "chatter" in outcome.err


def test_a_diverging_run_prints_its_last_trial_and_fails(cli):
    outcome = cli("run", "printhead", "--law", "p-type", "--set", "law.gain=400", "--out", "run")
    assert outcome.failed(1, "diverging", "best trial, 0")
    assert len(cli("history", "run", "--json").lines) == outcome.out.count("p-type")


def test_the_convergence_plot_puts_each_trial_at_its_level():
    records = [
        hilctl.TrialRecord(k, "completed", "ililc", None, "", 10.0**-k, 0.0, None, [])
        for k in range(4)
    ]
    rows = convergence_plot(records, 80, 4)[:4]
    assert [float(row.split("┤")[0]) for row in rows] == [1, 0.1, 0.01, 0.001]
    assert [row.index("●") for row in rows] == [10, 16, 22, 28]
