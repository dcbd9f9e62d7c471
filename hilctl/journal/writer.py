"""The one writer of a journal, which holds the run's lock and notices if the files are taken."""

import os
import sqlite3
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from hilctl.errors import InputError, JournalError
from hilctl.journal.database import Database, connect, is_error, uri
from hilctl.journal.files import (
    FILE_NAME,
    PAGE_BYTES,
    DamagedJournal,
    Files,
    inode,
    is_ours,
    size,
    stamp,
)
from hilctl.journal.reader import Reader

_NO_WAL = "SQLite's write-ahead log does not work there, as on many network drives"


class Writer(Database):
    def __init__(self, folder: Path, first: Database | None = None) -> None:
        """Open the folder's journal, or begin one with the contents of `first`."""
        self.folder = folder
        self._files = files = Files(folder)
        with ExitStack() as resources, self._opening():
            resources.callback(files.acquire().release)
            if first:
                self._create(first)
            elif size(files.wal):
                # A writer would fold the log even into a damaged file.
                Reader(folder, alone=True).close()
            if not os.access(files.main, os.W_OK):
                raise files.unwritable(f"{FILE_NAME} is read-only")
            connection = resources.enter_context(closing(connect(uri(files.main, "mode=rw"))))
            self._use_wal(connection)
            self._adopt(connection)
            if self.execute("SELECT 1 FROM sqlite_master WHERE sql LIKE 'CREATE TRIGGER %'"):
                raise DamagedJournal(folder, "it holds a trigger, which a write would set off")
            self._resources = resources.pop_all()
        self._inodes = {path: inode(path) for path in (files.main, files.wal, files.lock)}
        self._note_files()

    def require_in_place(self) -> None:
        # The system lets a process go on writing to a file that no longer has its name.
        for path, held in self._inodes.items():
            if (found := inode(path)) != held:
                fate = "deleted or moved" if found is None else "replaced"
                raise self._lost(f"{path.name} was {fate}")
        if stamp(self._files.main) != self._left or size(self._files.wal) < self._logged:
            raise self._lost(f"another program truncated or changed {FILE_NAME} or its log")

    def close(self) -> None:
        self._resources.close()

    def discard(self) -> None:
        try:
            self.require_in_place()
        except JournalError:
            self.close()  # whatever is there now is someone else's
            return
        self._connection.close()
        folder = self._files.lock.parent
        # The error that led here is the one to tell.
        with suppress(OSError), self._resources:
            for path in (self._files.wal, *folder.glob(f"{FILE_NAME}*")):
                path.unlink(missing_ok=True)
        with suppress(OSError):
            self._files.lock.unlink(missing_ok=True)
            folder.rmdir()

    def _note_files(self) -> None:
        """Until the next commit the file stays as it is, and the log can only grow."""
        self._left, self._logged = stamp(self._files.main), size(self._files.wal)

    def _commit(self) -> None:
        self.require_in_place()
        try:
            super()._commit()
        finally:
            self._note_files()
        self.require_in_place()

    def _create(self, first: Database) -> None:
        files = self._files
        if holds_run(files.folder, alone=True):
            Reader(files.folder, alone=True).close()  # if it is damaged, say that
            raise InputError(
                f"{self.folder} already holds a run, and nothing in it was changed. "
                "Choose another --out, or continue that run."
            )
        try:
            for pattern in (f"{files.draft.name}*", f"{FILE_NAME}-*"):
                for leftover in files.main.parent.glob(pattern):
                    leftover.unlink()
            first.save(files.draft)
            with closing(connect(str(files.draft))) as draft:
                self._use_wal(draft)
            files.publish_draft()
        except OSError as error:
            raise files.unwritable(error.strerror) from None

    def _use_wal(self, connection: sqlite3.Connection) -> None:
        try:
            mode = connection.execute("PRAGMA journal_mode = WAL").fetchall()[0][0]
            connection.execute("PRAGMA synchronous = FULL")
            # A file system without shared memory or locks fails only when they are first used.
            connection.execute("BEGIN IMMEDIATE")
            connection.rollback()
        except sqlite3.Error as error:
            if is_error(error, "READONLY", "CANTOPEN"):
                raise self._files.unwritable(error) from error
            if is_error(error, "IOERR_SHMOPEN", "IOERR_SHMMAP", "IOERR_LOCK", "PROTOCOL"):
                raise self._files.unwritable(_NO_WAL) from error
            raise
        if mode != "wal":
            raise self._files.unwritable(_NO_WAL)

    def _lost(self, cause: str) -> JournalError:
        return JournalError(
            f"the journal in {self.folder} can take nothing more: {cause} while the run was open. "
            "End this process, and resume the run from where it now is."
        )


def holds_run(folder: Path, *, alone: bool = False) -> bool:
    """A creation that was cut short does not count, and a damaged journal is an error."""
    files = Files(folder)
    files.require_whole()
    if size(files.main) != PAGE_BYTES:
        return files.main.is_file()
    # Format 1 was created in place: it began as one blank page, with the rest in the log.
    with closing(Reader(folder, alone=alone)) as reader:
        if not reader.version and not all(map(is_ours, folder.iterdir())):
            raise DamagedJournal(folder, f"{FILE_NAME} is blank, so its -wal file was lost")
        return bool(reader.version)
