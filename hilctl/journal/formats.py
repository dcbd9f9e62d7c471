"""The journal's formats: the first schema, and the migrations from each to the next."""

import sqlite3
from contextlib import closing
from functools import cache

_FORMAT_1 = """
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

# The statements that make each format from the one before. A released entry never changes.
MIGRATIONS = {
    1: _FORMAT_1.split(";"),
    2: [
        "ALTER TABLE trials ADD COLUMN discarded INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE trials ADD COLUMN repeating_nrmse REAL",
        "ALTER TABLE trials ADD COLUMN noise_nrmse REAL",
        "ALTER TABLE trials ADD COLUMN estimate TEXT",
        "DROP INDEX by_error",
        "CREATE INDEX by_error ON trials (coalesce(repeating_nrmse, nrmse), number) "
        "WHERE status = 'completed'",
    ],
    3: ["ALTER TABLE trials ADD COLUMN probe INTEGER NOT NULL DEFAULT 0"],
    4: [
        "ALTER TABLE trials ADD COLUMN rms_errors TEXT",
        "ALTER TABLE trials ADD COLUMN gains TEXT",
        "ALTER TABLE trials ADD COLUMN wait_seconds REAL",
    ],
}
FORMAT_VERSION = max(MIGRATIONS)


def version_of(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA main.user_version").fetchall()[0][0])


def migrate(connection: sqlite3.Connection, to: int = FORMAT_VERSION) -> None:
    """Bring the file to a format, within the caller's transaction."""
    for (view,) in connection.execute("SELECT name FROM sqlite_temp_master").fetchall():
        connection.execute(f"DROP VIEW temp.{view}")
    for version in range(version_of(connection) + 1, to + 1):
        for statement in MIGRATIONS[version]:
            connection.execute(statement)
        connection.execute(f"PRAGMA user_version = {version}")


def show_as_current(connection: sqlite3.Connection, version: int) -> None:
    """Hide each older table behind a temporary view, where what it lacks has its default."""
    for table, columns in _schema(FORMAT_VERSION).items():
        stored = _schema(version).get(table, {})
        if stored != columns:
            fields = (
                name if name in stored else f"{default} AS {name}"
                for name, default in columns.items()
            )
            source = f"FROM main.{table}" if stored else "WHERE 0"
            connection.execute(f"CREATE TEMP VIEW {table} AS SELECT {', '.join(fields)} {source}")


def altered_table(connection: sqlite3.Connection, version: int) -> str | None:
    """The first of the format's tables that is missing, or that computes in place of storing."""
    plain = _plain_tables(connection)
    for table, columns in _schema(version).items():
        if table not in plain or not columns.keys() <= _columns(connection, table).keys():
            return table
    return None


@cache
def _schema(version: int) -> dict[str, dict[str, str]]:
    with closing(sqlite3.connect(":memory:")) as connection:
        migrate(connection, version)
        return {table: _columns(connection, table) for table in _plain_tables(connection)}


def _plain_tables(connection: sqlite3.Connection) -> list[str]:
    query = "SELECT name FROM main.sqlite_master WHERE sql LIKE 'CREATE TABLE %'"
    return [name for (name,) in connection.execute(query)]


def _columns(connection: sqlite3.Connection, table: str) -> dict[str, str]:
    """Each stored column's default, as SQL. SQLite leaves generated columns out of this list."""
    rows = connection.execute(f"PRAGMA main.table_info({table})")
    return {name: default or "NULL" for _, name, _, _, default, _ in rows}
