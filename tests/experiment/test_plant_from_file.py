"""A run outlives the files that its experiment named, and takes only its plant from the user."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import hilctl
from harness import write, write_csv

RIG = """
import numpy as np
def play(u):
    return 0.9 * np.vstack([0 * u[:1], u[:-1]])
"""
TASK = """
trials = 3
model = { kind = "tf", num = [1.0], den = [1.0, 0.0], ts = 0.01 }
reference = { file = "r.csv" }
plant = { kind = "python", factory = "rig.py:play", hardware = false }
law = { kind = "ililc" }
"""
ADVICE = "give run as the experiment, with --set plant=lab/e.toml"


@pytest.fixture(autouse=True)
def _run(_in_scratch_folder):
    Path("lab").mkdir()
    write("lab/rig.py", RIG)
    write_csv("lab/r.csv", r=np.sin(np.linspace(0, np.pi, 40)) ** 2)
    hilctl.run(write("lab/e.toml", TASK), "run")


def resume(cli, experiment, *more):
    return cli("run", experiment, "--out", "run", "--resume", "--trials", 4, "--json", *more)


def test_a_run_goes_on_without_its_reference_file_as_it_would_have_with_it(cli):
    expected = hilctl.run(hilctl.Experiment.load("lab/e.toml", {"trials": 4}))[-1]
    Path("lab/r.csv").unlink()
    assert resume(cli, "lab/e.toml").failed(2, "r.csv", ADVICE)
    assert resume(cli, "run").failed(2, "--set plant=EXPERIMENT.toml")
    [line] = resume(cli, "run", "--no-report", "--set", "plant=lab/e.toml").lines
    assert (line["trial"], line["nrmse"]) == (3, pytest.approx(expected.nrmse))


def test_a_run_goes_on_without_the_one_that_it_was_carried_from(cli):
    shutil.move("run", "old")
    hilctl.run(hilctl.Experiment.load("lab/e.toml", {"carry.run": "../old"}), "run")
    shutil.rmtree("old")
    assert resume(cli, "lab/e.toml", "--from", "old").failed(2, ADVICE)
    assert len(resume(cli, "run", "--no-report", "--set", "plant=lab/e.toml").lines) == 1


def test_safe_and_verify_need_only_the_plant(cli):
    Path("lab/r.csv").unlink()
    assert cli("safe", "lab/e.toml").failed(2, "may be on", "--set plant=")
    assert cli("safe", "run", "--set", "plant=lab/e.toml").status == 0
    assert cli("verify", "lab/e.toml", "--from", "run").failed(2, ADVICE)
    assert cli("verify", "run", "--from", "run", "--set", "plant=lab/e.toml").status == 0


def test_it_is_not_advised_where_it_would_not_help(cli):
    write("lab/e.toml", TASK.replace("hardware", "hardwear"))
    refusal = resume(cli, "lab/e.toml")
    assert refusal.failed(2, "hardwear") and ADVICE not in refusal.err
    write("lab/e.toml", "trials = 3")
    assert resume(cli, "run", "--set", "plant=lab/e.toml").failed(2, "has no [plant]")
