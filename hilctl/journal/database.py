"""A connection to a journal, which shows any format as the current one and trusts no file."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from hilctl.errors import InputError, JournalError
from hilctl.journal import formats
from hilctl.journal.files import FILE_NAME, DamagedJournal
from hilctl.journal.formats import FORMAT_VERSION
from hilctl.text import sound


class Database:
    """As it stands, it lives in memory. `Reader` and `Writer` open a folder's."""

    folder: Path | None = None

    def __init__(self) -> None:
        self._connection = connect(":memory:")
        self.version = 0

    def execute(self, statement: str, parameters: Sequence[Any] = ()) -> list[sqlite3.Row]:
        with self._reporting():
            return self._connection.execute(statement, sound(parameters)).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All of the block's writes reach the disk, or none. An inner block joins the outer.

        An older format is migrated with the first write, so a refused command leaves it as it was.
        """
        with self._reporting():
            nested = self._connection.in_transaction
        if nested:
            yield
            return
        self.require_in_place()
        try:
            self.execute("BEGIN IMMEDIATE")
            if self.version < FORMAT_VERSION:
                with self._reporting():
                    formats.migrate(self._connection)
            yield
            self._commit()
        finally:
            with self._reporting():
                self._connection.rollback()

    def require_in_place(self) -> None:
        """Raise if what is written now would not be found in the run's folder."""

    def has_writer(self) -> bool:
        return True

    def save(self, path: Path) -> None:
        with closing(connect(str(path))) as copy:
            self._connection.backup(copy)

    def close(self) -> None:
        self._connection.close()

    def discard(self) -> None:
        """Close it, and delete what is stored."""
        self.close()

    def _commit(self) -> None:
        self.execute("COMMIT")
        self.version = FORMAT_VERSION

    def _adopt(self, connection: sqlite3.Connection) -> None:
        """Check a stored journal, and use it from now on."""
        connection.execute("BEGIN")  # a writer must not migrate it between two of these steps
        version = formats.version_of(connection)
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.folder} has journal format {version}, and this hilctl reads up to "
                f"{FORMAT_VERSION}. Upgrade hilctl."
            )
        if version < 1 and connection.execute("SELECT 1 FROM sqlite_master").fetchall():
            raise DamagedJournal(self.folder, f"{FILE_NAME} is another program's database")
        if table := formats.altered_table(connection, version):
            raise DamagedJournal(self.folder, f'its table "{table}" is missing or altered')
        formats.show_as_current(connection, version)
        connection.execute("COMMIT")
        self._connection, self.version = connection, version

    @contextmanager
    def _opening(self) -> Iterator[None]:
        with self._reporting():
            try:
                yield
            except (sqlite3.Error, UnicodeDecodeError) as error:
                if isinstance(error, sqlite3.Error) and not is_error(error, "CORRUPT", "NOTADB"):
                    raise
                cause = f"{FILE_NAME} is truncated or corrupt ({error})"
                raise DamagedJournal(self.folder, cause) from error

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            full = is_error(error, "FULL", "IOERR")
            hint = " Is the disk full? The trials completed so far are kept." if full else ""
            raise JournalError(f"the journal in {self.folder} failed: {error}.{hint}") from error


def connect(name: str) -> sqlite3.Connection:
    # The daemon opens it on one thread and then hands it to another.
    connection = sqlite3.connect(
        name, isolation_level=None, check_same_thread=False, uri=name.startswith("file:")
    )
    connection.row_factory = sqlite3.Row
    for setting in ("trusted_schema = OFF", "cell_size_check = ON", "temp_store = MEMORY"):
        connection.execute(f"PRAGMA {setting}")
    return connection


def uri(path: Path, options: str) -> str:
    # SQLite takes a Windows share only as a path, with no authority before it.
    address = path.as_uri().removeprefix("file://")
    return f"file://{address if address.startswith('/') else f'//{address}'}?{options}"


def is_error(error: sqlite3.Error, *kinds: str) -> bool:
    return getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_").startswith(kinds)
