"""Reading a journal without changing its folder, on any medium, while writers come and go."""

import shutil
import sqlite3
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hilctl.errors import JournalError
from hilctl.journal import formats
from hilctl.journal.database import Database, connect, uri
from hilctl.journal.files import FILE_NAME, DamagedJournal, Files, inode, size, stamp

_ATTEMPTS = 10


class Reader(Database):
    """SQLite's own way to read a WAL database writes beside it, so that is only for a live run.

    A run at rest is read as an immutable file, or from a private copy if its log holds anything.
    Either is opened anew when the files change.
    """

    def __init__(self, folder: Path, *, alone: bool = False) -> None:
        """With `alone`, the caller holds the lock, and has not begun to write."""
        self.folder, self._alone = folder, alone
        self._files = Files(folder)
        self._resources = ExitStack()
        self._live = self._closed = False
        self._seen: object = None
        try:
            self.execute("SELECT 1")
        except BaseException:
            self.close()
            raise

    def execute(self, statement: str, parameters: Sequence[Any] = ()) -> list[sqlite3.Row]:
        for _ in range(_ATTEMPTS):
            if self._seen is None or self._outdated():
                self._files.require_whole()
                if not self._reopen():
                    continue
            try:
                rows = super().execute(statement, parameters)
            except JournalError:
                if not self._outdated():
                    raise
            else:
                if not self._outdated():
                    return rows
        raise JournalError(f"the journal in {self.folder} changes faster than it can be read here.")

    def has_writer(self) -> bool:
        return not self._alone and self._files.is_locked()

    def close(self) -> None:
        self._closed = True
        self._resources.close()

    def _outdated(self) -> bool:
        if self._closed or not stamp(self._files.main):
            return False  # what is open can still be read after its folder has gone
        if self._seen != self._state():
            return True
        with self._reporting():
            return self._live and formats.version_of(self._connection) != self.version

    def _state(self) -> object:
        look = inode if self._live else stamp
        return look(self._files.main), look(self._files.wal)

    def _reopen(self) -> bool:
        """False if a writer got in the way."""
        self._resources.close()
        self._seen, self._live = None, self.has_writer() and self._files.wal.exists()
        if self._live:
            # Where the writer's shared memory is out of reach, it is read like a run at rest.
            with suppress(sqlite3.Error):
                state = self._state()
                self._open(self._files.main, "mode=rw")
                self._seen = state
                return True
            self._resources.close()
            self._live = False
        state = self._state()
        try:
            with self._opening():
                if size(self._files.wal):
                    self._open_copy()
                else:
                    self._open(self._files.main, "mode=ro&immutable=1")
        except JournalError:
            if state == self._state():
                raise
            return False
        self._seen = state
        return True

    def _open(self, path: Path, options: str, locking: str = "NORMAL") -> None:
        connection = self._resources.enter_context(closing(connect(uri(path, options))))
        connection.execute(f"PRAGMA main.locking_mode = {locking}")
        self._adopt(connection)
        connection.execute("PRAGMA query_only = ON")

    def _open_copy(self) -> None:
        copy = self._copy()
        self._open(copy, "mode=rw", "EXCLUSIVE")  # which needs no shared memory
        pages = self._connection.execute("PRAGMA page_count").fetchall()[0][0]
        if not Files(copy.parent).holds_pages(pages):
            raise DamagedJournal(self.folder, f"{FILE_NAME} is truncated")

    def _copy(self) -> Path:
        try:
            scratch = self._resources.enter_context(TemporaryDirectory(prefix="hilctl-"))
            copy = Path(scratch, FILE_NAME).absolute()
            shutil.copyfile(self._files.main, copy)
            shutil.copyfile(self._files.wal, f"{copy}-wal")
        except OSError as error:
            raise JournalError(
                f"the journal in {self.folder} was not closed, so it is read from a temporary "
                f"copy, which could not be made: {error.strerror}."
            ) from error
        return copy
