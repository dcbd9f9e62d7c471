"""Runs and files that the release really made. The expected numbers are its own."""

import json
import sqlite3
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest

import hilctl
from harness import Process, read_csv, relative, write_csv
from hilctl.journal.formats import FORMAT_VERSION
from hilctl.settings import parse_assignments
from stored import snapshot, unpack

SIMULATED = ["printhead", "mass-spring", "cart-pendulum", "unstable-zero", "ejet"]
SIMULATED += ["python-model", "lookup-table", "adaptive", "interrupted"]
EMULATORS = {"printhead-rig": ["printhead", "--fast", "--boot", "0"], "ejet-rig": ["ejet"]}
RUNS = [*SIMULATED, *EMULATORS, "pending-ask"]


@pytest.fixture(autouse=True)
def _unpacked(_in_scratch_folder):
    unpack()


def expected(name):
    return json.loads(Path(f"expected/{name}.json").read_text())


def assert_same_columns(actual, released):
    actual, released = read_csv(actual), read_csv(released)
    for column in released.dtype.names:
        np.testing.assert_array_equal(actual[column], released[column])


def assert_went_on(name):
    with hilctl.Results(f"runs/{name}") as results:
        *earlier, last = results.history()
        assert len(earlier) == expected(name)["trials"]
        assert np.array_equal(results.signals(last.trial)["u"], expected(name)["next_input"])
        assert last.nrmse < earlier[0].nrmse
    with closing(sqlite3.connect(f"runs/{name}/journal.sqlite")) as journal:
        assert journal.execute("PRAGMA user_version").fetchone() == (FORMAT_VERSION,)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_is_read_whole_and_left_unchanged(cli, name):
    run, facts = f"runs/{name}", expected(name)
    before = snapshot(run)
    with hilctl.Results(run) as results:
        history = [record.to_dict() for record in results.history(attempts=True)]
        for now, then in zip(history, facts["history"], strict=True):
            assert now.items() >= then.items()
        assert [action.action for action in results.actions()] == facts["actions"]
        images = results.images(facts["trials"] - 1)
        assert {title: len(png) for title, png in images.items()} == facts["images"]
    assert cli("export", run, "--trial", "last", "--extras", "--out", "trial.csv").status == 0
    assert_same_columns("trial.csv", f"expected/{name}.csv")
    assert cli("report", run, "--out", "report.html").status == 0
    assert name in Path("report.html").read_text(encoding="utf-8")
    assert snapshot(run) == before


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_model_predicts_what_it_did(name):
    Path("files/models.py").unlink()
    with hilctl.Run.open(f"runs/{name}") as run:
        assert relative(run.preview().predicted, expected(name)["prediction"]) < 1e-9


@pytest.mark.parametrize("name", SIMULATED)
def test_a_run_resumes_by_itself(cli, name):
    Path("files/models.py").unlink()
    run = f"runs/{name}"
    outcome = cli("run", run, "--out", run, "--resume", "--trials", 3, "--no-report")
    assert outcome.status == 0, outcome.err
    assert_went_on(name)


@pytest.mark.parametrize("name", [*SIMULATED, *EMULATORS])
def test_a_run_resumes_from_its_experiment_file(name):
    overrides = expected(name)["overrides"] | {"trials": expected(name)["trials"] + 1}
    with ExitStack() as stack:
        if name in EMULATORS:
            emulator = stack.enter_context(Process("emulate", *EMULATORS[name]))
            overrides |= parse_assignments(emulator.first["set"])
        experiment = hilctl.Experiment.load(f"files/{name}.toml", overrides)
        hilctl.run(experiment, f"runs/{name}", resume=True, arm=True)
    assert_went_on(name)


def test_a_pending_input_stays_the_same_and_takes_its_measurement(cli):
    assert cli("ask", "runs/pending-ask", "--out", "u.csv").status == 0
    assert_same_columns("u.csv", "expected/asked.csv")
    earlier = read_csv("expected/pending-ask.csv")
    measured = write_csv("y.csv", t=earlier["t"], y=0.999 * earlier["r"])
    assert cli("tell", "runs/pending-ask", measured).status == 0
    assert_went_on("pending-ask")


@pytest.mark.parametrize("name", RUNS)
def test_an_experiment_file_still_loads(name):
    experiment = hilctl.Experiment.load(f"files/{name}.toml", manual=True)
    facts = {"samples": len(experiment.reference), "law": experiment.law["kind"]}
    assert facts == expected(name)["file"]
