from pathlib import Path

import numpy as np
import pytest

from harness import STAGE, write, write_csv


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("trails=3", 'unknown key trails. Did you mean "trials"?'),
        ("law.gian=3", 'unknown key law.gian. Did you mean "gain"?'),
        ("law.filter.cutof=3", 'Did you mean "cutoff"?'),
        ("law.filter.cutoff=70", "Nyquist"),
        ("law.kind=ililk", 'Did you mean "ililc"?'),
        ("law.kind=gradient", "law.gain is missing"),
        ("law.gain=nan", "law.gain must be finite"),
        ("law.gain=high", "law.gain must be a number, not text"),
        ("law.edge_mask=40", "leaves nothing"),
        ("plant.output_nosie=1", 'Did you mean "output_noise"?'),
        ("limits.umax=1", 'Did you mean "u_max"?'),
        ("limits.u_max=[1, 2]", "needs 1 numbers"),
        ("rates.upsampling=liner", 'Did you mean "linear"?'),
        ("model.num=[1, 0, 0, 0]", "improper"),
        ("model.den=[1, -2.5, 1]", "unstable: it has a pole at z = 2"),
        ("model.num=[0]", "not 0"),
        ("model.ts=-1", "model.ts must be a number > 0"),
        ("plant.ts=0.003", "whole multiple"),
        ("plant.ts=0.005", "plant.model"),
        ("reference.duration=1e9", "the limit is"),
        ("reference.file=none.csv", "none.csv: cannot be read"),
        ("trials=0", "trials must be"),
        ("nonsense", "KEY=VALUE"),
    ],
)
def test_a_bad_setting_is_named_and_leaves_no_run(cli, setting, words):
    text = STAGE.replace("[law]", "ts = 0.01\n[law]")
    outcome = cli("run", write("stage.toml", text), "--set", setting, "--out", "run", "--json")
    assert outcome.failed(2, words)
    assert outcome.out == ""
    assert not Path("run").exists()


def test_files_that_are_not_experiments(cli):
    assert cli("run", "printhed").failed(2, 'Did you mean "printhead"?')
    assert cli("run", write("bad.toml", "[model")).failed(2, "bad.toml", "not valid TOML")
    assert cli("run", write("empty.toml", "")).failed(2, "model is missing")
    assert cli("history", "nowhere").failed(2, "not a run")


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"y": np.where(np.arange(61) == 7, np.nan, 0)}, "line 9"),
        ({"y": np.zeros(60)}, "60 samples"),
        ({"u": np.zeros(61), "r": np.zeros(61)}, 'no column "y"'),
    ],
)
def test_a_bad_measurement_changes_nothing(cli, columns, words):
    cli("init", write("stage.toml", STAGE), "--out", "run")
    assert cli("tell", "run", write_csv("y.csv", y=np.zeros(61))).failed(2, "ask")
    cli("ask", "run", "--out", "u.csv")
    assert cli("tell", "run", write_csv("bad.csv", **columns)).failed(2, "bad.csv", words)
    assert [line["trial"] for line in cli("tell", "run", "y.csv", "--json").lines] == [0]


def test_an_out_that_holds_something_else_is_left_alone(cli):
    before = cli("run", write("stage.toml", STAGE), "--out", "run", "--json").lines
    assert cli("run", "printhead", "--out", "run").failed(2, "already holds a run")
    assert cli("init", "stage.toml", "--out", "run").failed(2, "already holds a run")
    assert cli("serve", "printhead", "--out", "run").failed(2, "another run", "model")
    assert cli("serve", "stage.toml", "--out", "run", "--seed", 5).failed(2, "differs in: seed.")
    assert cli("run", "stage.toml", "--out", "stage.toml").failed(2, "is a file")
    assert cli("run", "stage.toml", "--out", ".").failed(2, "other files")
    assert cli("export", "run", "--out", "run/journal.sqlite").failed(2, "not journal.sqlite")
    assert cli("ask", "run", "--out", "u.csv").failed(2, "begin with init")
    assert cli("new", "printhead", "stage.toml").failed(2, "exists")
    assert cli("history", "run", "--json").lines == before
