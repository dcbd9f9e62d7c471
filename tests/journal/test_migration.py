"""Format 1 is read as it is, and the first write migrates it whole or not at all."""

import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import hilctl
from harness import program
from hilctl.journal.reader import Reader
from stored import unpack

RUN = Path("runs/adaptive")
NEW_COLUMNS = "SELECT discarded, repeating_nrmse, noise_nrmse, estimate FROM trials"
KILLED_MIDWAY = """
import os, pathlib
from hilctl.journal import formats
from hilctl.journal.journal import Journal

journal = Journal.open(pathlib.Path("runs/adaptive"), write=True)
connection = journal._db._connection
connection.create_function("die", 0, lambda: os.kill(os.getpid(), 9))
# The filler overflows the cache, so that half of the migration really is in the log.
formats.MIGRATIONS[2][2:2] = ["CREATE TABLE filler AS SELECT zeroblob(5000000)", "SELECT die()"]
journal.log("test", {})
"""


@pytest.fixture(autouse=True)
def _unpacked(_in_scratch_folder):
    unpack()


def stored(query, run=RUN):
    with closing(sqlite3.connect(f"{run}/journal.sqlite")) as connection:
        return connection.execute(query).fetchall()


def test_a_migrated_journal_is_like_a_new_one_and_keeps_its_rows():
    settings, trials = stored("SELECT * FROM experiment"), stored("SELECT * FROM trials")
    with hilctl.Run.open(RUN) as run:
        run.log("test")
        hilctl.Run.create(run.experiment, "new").close()
    for query in ("SELECT sql FROM sqlite_master ORDER BY name", "PRAGMA user_version"):
        assert stored(query) == stored(query, "new")
    assert stored("SELECT * FROM experiment") == settings
    added = (0, None, None, None, 0, None, None, None)
    assert stored("SELECT * FROM trials") == [(*row, *added) for row in trials]


def test_a_crash_in_the_middle_leaves_format_1():
    before = stored("SELECT * FROM trials")
    assert subprocess.run([sys.executable, "-c", KILLED_MIDWAY]).returncode == -9
    assert (RUN / "journal.sqlite-wal").stat().st_size > 1_000_000
    with hilctl.Results(RUN) as results:
        assert results.trials == 2
    assert stored("PRAGMA user_version") == [(1,)] and stored("SELECT * FROM trials") == before
    with hilctl.Run.open(RUN) as run:
        run.log("test")
    assert stored(NEW_COLUMNS) == [(0, None, None, None)] * 2


def test_a_refused_command_or_a_failed_write_does_not_migrate(cli):
    assert cli("run", "unstable-zero", "--out", RUN, "--resume").failed(2)
    with hilctl.Run.open(RUN) as run:
        with pytest.raises(ZeroDivisionError), run.journal.transaction():
            run.log("test", {"figure": 1 / 0})
        assert len(run.journal._db.execute(NEW_COLUMNS)) == 2
    assert stored("PRAGMA user_version") == [(1,)]


def test_a_reader_follows_a_migration_beside_it():
    with closing(Reader(RUN)) as early, hilctl.Run.open(RUN) as run, closing(Reader(RUN)) as late:
        for reader in (early, late):
            assert [tuple(row) for row in reader.execute(NEW_COLUMNS)] == [(0, *[None] * 3)] * 2
        run.journal._write("UPDATE trials SET discarded = 1 WHERE number = 1")
        for reader in (early, late):
            assert [row["discarded"] for row in reader.execute(NEW_COLUMNS)] == [0, 1]


def test_a_reader_outlasts_a_writer_in_another_process():
    with hilctl.Results(RUN) as results:
        assert results.trials == 2
        assert (
            program("run", RUN, "--out", RUN, "--resume", "--trials", 3, "--no-report").status == 0
        )
        assert [record.trial for record in results.history()] == [0, 1, 2]
