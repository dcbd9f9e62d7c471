"""A run in each released format, as it was written then. These files never change."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import hilctl


@pytest.mark.parametrize("dump", sorted(Path(__file__).with_name("formats").glob("run-*.sql")))
def test_a_stored_run_opens_whole_and_goes_on(dump):
    Path("run").mkdir()
    with closing(sqlite3.connect("run/journal.sqlite")) as journal:
        journal.executescript(dump.read_text())
    with hilctl.Run.open("run") as run, run.experiment.connect() as plant:
        assert run.trials == 2 and run.signals(1)["r"][:, 0].tolist() == [0, 0, 1, 2, 2, 1, 0, 0]
        assert run.parameters["pole"] == pytest.approx(0.6, abs=0.01)
        assert run.step(plant).nrmse < 0.01
    hilctl.report("run", "report.html")
