"""The SQLite file under a journal: its format, its lock and its transactions."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from hilctl.errors import InputError, JournalError

FORMAT_VERSION = 1
FILE_NAME = "journal.sqlite"
_LOCK_NAME = "journal.lock"

_SCHEMA = """
CREATE TABLE experiment (settings TEXT NOT NULL);
CREATE TABLE trials (
    id INTEGER PRIMARY KEY, number INTEGER NOT NULL, status TEXT NOT NULL, parent INTEGER,
    law TEXT NOT NULL, memory TEXT NOT NULL, notes TEXT NOT NULL, started TEXT NOT NULL,
    ended TEXT, nrmse REAL, peak_error REAL, update_seconds REAL
);
CREATE UNIQUE INDEX by_number ON trials (number) WHERE status = 'completed';
CREATE INDEX by_error ON trials (nrmse, number) WHERE status = 'completed';
CREATE TABLE signals (
    trial_id INTEGER NOT NULL, name TEXT NOT NULL, channels INTEGER NOT NULL, data BLOB NOT NULL,
    PRIMARY KEY (trial_id, name)
);
CREATE TABLE images (trial_id INTEGER NOT NULL, caption TEXT NOT NULL, png BLOB NOT NULL);
CREATE TABLE actions (
    id INTEGER PRIMARY KEY, time TEXT NOT NULL, trial INTEGER NOT NULL, action TEXT NOT NULL,
    detail TEXT NOT NULL, request TEXT UNIQUE
);
CREATE TABLE plan (
    law TEXT NOT NULL, parent INTEGER, repeat INTEGER NOT NULL,
    channels INTEGER, u BLOB, memory TEXT, notes TEXT
)
"""


class Database:
    """One writer holds the run's lock; readers need none. With no folder, it lives in memory."""

    def __init__(self, folder: Path | None, *, write: bool) -> None:
        self.folder = folder
        self._lock = _acquire(folder) if write and folder else None
        try:
            with self._reporting():
                # The daemon opens it on one thread and then hands it to another.
                self._connection = sqlite3.connect(
                    folder / FILE_NAME if folder else ":memory:",
                    isolation_level=None,
                    check_same_thread=False,
                )
                self._connection.row_factory = sqlite3.Row
                self.version = self.execute("PRAGMA user_version")[0][0]
                if self.version > FORMAT_VERSION:
                    self._connection.close()
                    raise InputError(
                        f"{folder} has journal format {self.version}, and this hilctl reads up to "
                        f"{FORMAT_VERSION}. Upgrade hilctl."
                    )
                if write:
                    self.execute("PRAGMA journal_mode = WAL")
                    self.execute("PRAGMA synchronous = FULL")
                else:
                    self.execute("PRAGMA query_only = ON")
        except BaseException:
            self._unlock()
            raise

    def create_tables(self) -> None:
        for statement in _SCHEMA.split(";"):
            self.execute(statement)
        self.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    def execute(self, statement: str, parameters: Sequence[Any] = ()) -> list[sqlite3.Row]:
        with self._reporting():
            return self._connection.execute(statement, parameters).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All of the block's writes reach the disk, or none. An inner block joins the outer."""
        if self._connection.in_transaction:
            yield
            return
        try:
            self.execute("BEGIN IMMEDIATE")
            yield
            self.execute("COMMIT")
        finally:
            with self._reporting():
                self._connection.rollback()

    def has_writer(self) -> bool:
        if self._lock or not self.folder:
            return True
        probe = FileLock(self.folder / _LOCK_NAME)
        try:
            with probe.acquire(timeout=0):
                return False
        except Timeout:
            return True
        except OSError:
            return False

    def close(self) -> None:
        self._connection.close()
        self._unlock()

    def _unlock(self) -> None:
        if self._lock:
            self._lock.release()

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            full = getattr(error, "sqlite_errorname", "").startswith(
                ("SQLITE_FULL", "SQLITE_IOERR")
            )
            hint = " Is the disk full? The trials completed so far are kept." if full else ""
            raise JournalError(f"the journal in {self.folder} failed: {error}.{hint}") from error


def is_ours(path: Path) -> bool:
    return path.name.startswith(FILE_NAME) or path.name == _LOCK_NAME


def _acquire(folder: Path) -> FileLock:
    lock = FileLock(folder / _LOCK_NAME, thread_local=False)
    try:
        # A moment's patience, for a reader that is only asking whether anyone holds it.
        lock.acquire(timeout=0.5)
    except Timeout:
        raise InputError(f"{folder} is in use by another hilctl process.") from None
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}.") from None
    return lock
