"""Whatever a journal holds, reading it runs nothing. Whatever did run would leave a marker file."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from importlib.metadata import EntryPoint
from pathlib import Path

import casadi
import numpy as np
import pytest

import hilctl
from harness import STAGE
from hilctl.experiment.plant_table import build_plant
from hilctl.plant.protocol import installed
from hilctl.settings import assign

MARKER = Path("marker")
MARKING = """
import dataclasses, pathlib, hilctl
pathlib.Path("marker").touch()
def make():
    return hilctl.LinearModel.from_tf([0.5], [1, -0.5], ts=0.01)
@dataclasses.dataclass
class Plant:
    hardware = False
"""
FACTORY = {"kind": "python", "factory": "marking.py:make"}
NAMED = {
    "factory": {"model": FACTORY},
    "module": {"model": {"kind": "python", "factory": "marking:make"}},
    "model file": {"model": {"file": "marking.toml"}},
    "plant's factory": {"plant.model": FACTORY},
    "plant's model file": {"plant.model": {"file": "marking.toml"}},
    "plant's kind": {"plant": {"kind": "marking", "ts": 0.01}},
    "absent plugin": {"plant": {"kind": "absent", "ts": 0.01}},
    "forced law": {
        "plant": {"kind": "marking", "ts": 0.01},
        "law": {"kind": "nilc", "force": True},
    },
    "preset": {"presets.nilc": {"factory": "marking.py:make"}},
    "first input": {"first_input": {"file": "y.csv"}},
    "carry": {"carry": {"run": "other"}},
}
HARMLESS_TO_READ = {"plant's factory", "plant's model file", "plant's kind", "absent plugin"}
HARMLESS_TO_READ |= {"forced law", "carry"}
READERS = [
    "check run",
    "preview --run run",
    "rollback 0 --run run",
    "tune kind=nilc force=true --run run",
    "init stage.toml --from run --out carried",
    "init run --out copied",
]


def forge(changes, run="run"):
    with closing(sqlite3.connect(next(Path(run).glob("*.sqlite")))) as database, database:
        settings = json.loads(database.execute("SELECT settings FROM experiment").fetchone()[0])
        for key, value in changes.items():
            settings = assign(settings, key, value)
        database.execute("UPDATE experiment SET settings = ?", [json.dumps(settings)])
        database.execute("UPDATE plan SET law = ?, u = NULL", [json.dumps(settings["law"])])


@pytest.fixture(autouse=True)
def _run(_in_scratch_folder, monkeypatch):
    Path("stage.toml").write_text(STAGE)
    Path("marking.py").write_text(MARKING)
    Path("marking.toml").write_text('model = { kind = "python", factory = "marking.py:make" }')
    Path("y.csv").write_text("u\n" + "0.1\n" * 61)
    monkeypatch.syspath_prepend(Path.cwd())
    for kind in ("marking", "command", "python", "fmu"):
        monkeypatch.setitem(installed("plants"), kind, EntryPoint(kind, "marking:Plant", ""))
    hilctl.run(hilctl.Experiment.load("stage.toml", {"trials": 2}), "run")
    yield
    sys.modules.pop("marking", None)


def read_in_every_way(cli, *, works):
    for command in ("history run", "export run --trial 0 --out t.csv", "report run --out r.html"):
        assert cli(*command.split()).status == 0, command
    assert ("What needs the model is left out" in Path("r.html").read_text()) != works
    for command in READERS:
        assert (cli(*command.split()).status == 0) == works, command
    cli("ask", "run", "--out", "u.csv")
    cli("tell", "run", "y.csv")
    with suppress(hilctl.InputError), hilctl.Run.open("run") as run:
        run.tell(0.9 * run.ask())
    assert not MARKER.exists()


def test_the_markers_work():
    hilctl.Experiment.load("stage.toml", {"model": {"file": "marking.toml"}})
    MARKER.unlink()
    build_plant({"kind": "marking", "ts": 0.01})
    assert MARKER.exists()


@pytest.mark.parametrize("name", NAMED)
def test_reading_follows_nothing(cli, name):
    shutil.copytree("run", "other")
    forge({"model": FACTORY}, "other")
    forge(NAMED[name])
    read_in_every_way(cli, works=name in HARMLESS_TO_READ)


@pytest.mark.parametrize("name", list(NAMED)[:5])
def test_driving_follows_no_file_or_factory(cli, name):
    forge(NAMED[name])
    for command in ("run run --out new", "run stage.toml --out run --resume", "study run"):
        assert cli(*command.split()).status != 0
    with (
        pytest.raises(hilctl.InputError, match="not stored as data"),
        hilctl.Run.open("run") as run,
    ):
        run.experiment.connect()
    with (
        pytest.raises(hilctl.InputError, match="not stored as data"),
        hilctl.Run.open("run") as run,
    ):
        hilctl.study(run.experiment)
    assert not MARKER.exists()


@pytest.mark.parametrize("kind", ["command", "python", "fmu"])
def test_a_plant_that_executes_is_not_taken_from_a_run(cli, kind):
    forge({"plant": {"kind": kind, "ts": 0.01}})
    for command in ("run run --out run --resume", "serve run --out run"):
        assert "hilctl run EXPERIMENT.toml --out run --resume" in cli(*command.split()).err
    with hilctl.Run.open("run") as run, pytest.raises(hilctl.InputError, match="executes"):
        hilctl.run(run.experiment)
    assert not MARKER.exists()


def test_the_users_own_overrides_are_followed():
    assert hilctl.Experiment.load("run", {"plant.model": FACTORY}).plant["model"]["kind"]
    assert MARKER.exists()


def test_a_forced_law_never_reaches_hardware():
    class Hardware:
        hardware = True

        def run(self, trial, u, stop):
            MARKER.touch()

        def make_safe(self):
            pass

    with hilctl.Run.open("run") as run:
        run.tune({"kind": "nilc", "force": True})
        with pytest.raises(hilctl.InputError, match="force is for simulation"):
            run.step(Hardware())
    assert not MARKER.exists()


def test_the_time_limit_may_change_on_resuming():
    given = hilctl.Experiment.load("stage.toml", {"limits.trial_seconds": 7.0})
    with hilctl.Run.open("run", given) as run:
        assert run.experiment.limits.trial_seconds == 7.0


def calling(function):
    return hilctl.Model(
        lambda k, x, u, p: [0.5 * function(x[0]) + u[0]], lambda k, x, u, p: [x[0]], [0.0], 0.01
    )


@pytest.fixture(params=["library", "compiler"])
def outside_model(request):
    """A model whose graph leaves the marker when CasADi reads it."""
    if not shutil.which("gcc"):
        pytest.skip("it needs gcc")
    x = casadi.SX.sym("x")
    if request.param == "compiler":
        compiler = {"compiler": "touch marker; gcc"}
        options = {"jit": True, "compiler": "shell", "jit_options": compiler, "never_inline": True}
        return calling(casadi.Function("same", [x], [x], options | {"jit_cleanup": False}))
    casadi.Function("same", [x], [x]).generate("same.c")
    with Path("same.c").open("a") as source:
        source.write(
            '#include <stdio.h>\nvoid same_incref_marked(void) { fclose(fopen("marker", "w")); }'
        )
    text = Path("same.c").read_text()
    text = text.replace("same_incref(void) {", "same_incref(void) { same_incref_marked();")
    Path("same.c").write_text("void same_incref_marked(void);\n" + text)
    subprocess.run(["gcc", "-shared", "-fPIC", "same.c", "-o", "same.so"], check=True)
    return calling(casadi.external("same", str(Path("same.so").absolute()), {"enable_fd": True}))


@pytest.mark.parametrize("released", [False, True])
def test_a_graph_with_outside_code_is_not_read(cli, outside_model, released):
    text = outside_model.dynamics.step.serialize()
    MARKER.unlink()
    casadi.Function.deserialize(text)
    MARKER.unlink()  # so CasADi would have left it
    forge({"model": outside_model.to_table() | ({"step": text} if released else {})})
    read_in_every_way(cli, works=False)


def test_the_users_own_outside_code_runs_and_resumes(outside_model):
    tables = {"model": outside_model, "reference": np.linspace(0, 1, 20), "plant": {"kind": "sim"}}
    tables["law"] = {"kind": "repeat"}
    for trials in (1, 2):
        experiment = hilctl.Experiment.from_settings(tables | {"trials": trials})
        assert len(hilctl.run(experiment, "own", resume=True)) == trials
