"""The journal: everything about a run, from which it can always continue."""

import json
import math
import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from hilctl.errors import InputError
from hilctl.journal.database import FILE_NAME, Database, is_ours
from hilctl.journal.record import Action, Status, TrialRecord
from hilctl.settings import Table
from hilctl.signals.signal import Signal, pack, unpack

# The experiment's own signals are filed under a trial id that no trial has.
_EXPERIMENT = 0
_EXPERIMENT_SIGNALS = ("reference", "first_input")


@dataclass(frozen=True)
class Plan:
    """Where the next input comes from: `law` applied to trial `parent`, or that trial again."""

    law: Table
    parent: int | None = None
    repeat: bool = False


@dataclass(frozen=True)
class Proposal:
    """The next input, at the plant's rate, with what the law wants remembered and said."""

    u: Signal
    memory: Table
    notes: Sequence[str]


class Journal:
    def __init__(self, database: Database) -> None:
        self._db = database
        self.folder = database.folder
        self.transaction = database.transaction
        self.has_writer = database.has_writer

    @staticmethod
    def exists(folder: Path) -> bool:
        """A file whose creation was cut short holds nothing, and does not count."""
        if not (folder / FILE_NAME).is_file():
            return False
        database = Database(folder, write=False)
        database.close()
        return bool(database.version)

    @classmethod
    def create(cls, folder: Path | None, settings: Table) -> Self:
        if folder:
            _prepare(folder)
        database = Database(folder, write=True)
        journal = cls(database)
        try:
            if database.version:
                raise InputError(
                    f"{folder} already holds a run, and nothing in it was changed. "
                    "Choose another --out, or continue that run."
                )
            with database.transaction():
                database.create_tables()
                plain = {k: v for k, v in settings.items() if k not in _EXPERIMENT_SIGNALS}
                database.execute("INSERT INTO experiment VALUES (?)", [json.dumps(plain)])
                signals = {k: settings[k] for k in _EXPERIMENT_SIGNALS if settings[k] is not None}
                journal._store(_EXPERIMENT, signals)
                journal.set_plan(Plan(settings["law"]))
        except BaseException:
            database.close()
            raise
        return journal

    @classmethod
    def open(cls, folder: Path, *, write: bool = False) -> Self:
        if not cls.exists(folder):
            raise InputError(f"{folder} is not a run: give the folder that was --out.")
        return cls(Database(folder, write=write))

    def close(self) -> None:
        self._db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    # The experiment

    def experiment(self) -> Table:
        settings = json.loads(self._db.execute("SELECT settings FROM experiment")[0][0])
        return settings | self._signals(_EXPERIMENT)

    # The next trial

    def plan(self) -> Plan:
        law, parent, repeat = self._db.execute("SELECT law, parent, repeat FROM plan")[0]
        return Plan(json.loads(law), parent, bool(repeat))

    def set_plan(self, plan: Plan) -> None:
        with self.transaction():
            self._db.execute("DELETE FROM plan")
            self._db.execute(
                "INSERT INTO plan (law, parent, repeat) VALUES (?, ?, ?)",
                [json.dumps(plan.law), plan.parent, plan.repeat],
            )

    def proposal(self) -> Proposal | None:
        channels, u, memory, notes = self._db.execute(
            "SELECT channels, u, memory, notes FROM plan"
        )[0]
        if u is None:
            return None
        return Proposal(unpack(channels, u), json.loads(memory), json.loads(notes))

    def set_proposal(self, proposal: Proposal, seconds: float | None) -> None:
        with self.transaction():
            self._db.execute(
                "UPDATE plan SET channels = ?, u = ?, memory = ?, notes = ?",
                [
                    *pack(proposal.u).values(),
                    json.dumps(proposal.memory),
                    json.dumps(proposal.notes),
                ],
            )
            if seconds is not None:
                # The figure and the remarks belong to the trial that the law learned from.
                rows = self._db.execute(
                    "SELECT id, notes FROM trials WHERE status = 'completed' "
                    "AND number = (SELECT parent FROM plan) AND update_seconds IS NULL"
                )
                for trial_id, notes in rows:
                    self._db.execute(
                        "UPDATE trials SET update_seconds = ?, notes = ? WHERE id = ?",
                        [seconds, json.dumps([*json.loads(notes), *proposal.notes]), trial_id],
                    )

    # The trial under way

    def started(self) -> int | None:
        """The id of the trial that has an input and no outcome yet. Only the last can."""
        rows = self._db.execute("SELECT id, status FROM trials ORDER BY id DESC LIMIT 1")
        return rows[0]["id"] if rows and rows[0]["status"] == "started" else None

    def start(self, plan: Plan, proposal: Proposal) -> None:
        with self.transaction():
            self._db.execute(
                "INSERT INTO trials (number, status, parent, law, memory, notes, started) "
                "VALUES (?, 'started', ?, ?, ?, '[]', ?)",
                [
                    self.count(),
                    plan.parent,
                    json.dumps(plan.law),
                    json.dumps(proposal.memory),
                    _now(),
                ],
            )
            self._store(self.started(), {"u": proposal.u})

    def complete(
        self,
        signals: Mapping[str, Signal],
        nrmse: float,
        peak_error: float,
        notes: Sequence[str],
        images: Mapping[str, bytes],
    ) -> None:
        with self.transaction():
            trial_id = self.started()
            self._store(trial_id, signals)
            for caption, png in images.items():
                self._db.execute("INSERT INTO images VALUES (?, ?, ?)", [trial_id, caption, png])
            self._db.execute(
                "UPDATE trials SET status = 'completed', nrmse = ?, peak_error = ?, notes = ?, "
                "ended = ? WHERE id = ?",
                [nrmse, peak_error, json.dumps(notes), _now(), trial_id],
            )

    def abandon(self, status: Status, reason: str) -> None:
        """End the trial under way, if there is one. Its input stays."""
        if (trial_id := self.started()) is not None:
            self._db.execute(
                "UPDATE trials SET status = ?, notes = ?, ended = ? WHERE id = ?",
                [status, json.dumps([reason]), _now(), trial_id],
            )

    def seconds_since_attempt(self) -> float:
        query = "SELECT coalesce(ended, started) FROM trials ORDER BY id DESC LIMIT 1"
        if not (rows := self._db.execute(query)):
            return math.inf
        return (datetime.now(UTC) - datetime.fromisoformat(rows[0][0])).total_seconds()

    # Past trials

    def count(self) -> int:
        """How many are completed, which is also the next one's number."""
        last = self._db.execute("SELECT max(number) FROM trials WHERE status = 'completed'")[0][0]
        return 0 if last is None else last + 1

    def record(self, number: int) -> TrialRecord:
        return _record(self._row(number))

    def records(self) -> list[TrialRecord]:
        return [_record(row) for row in self._db.execute("SELECT * FROM trials ORDER BY id")]

    def best(self) -> TrialRecord | None:
        rows = self._db.execute(
            "SELECT * FROM trials WHERE status = 'completed' ORDER BY nrmse, number LIMIT 1"
        )
        return _record(rows[0]) if rows else None

    def signals(self, number: int) -> dict[str, Signal]:
        return self._signals(self._row(number)["id"])

    def images(self, number: int) -> dict[str, bytes]:
        query = "SELECT caption, png FROM images WHERE trial_id = ? ORDER BY rowid"
        return {row[0]: row[1] for row in self._db.execute(query, [self._row(number)["id"]])}

    def memory(self, number: int) -> Table:
        return json.loads(self._row(number)["memory"])

    # Actions

    def log(self, action: str, detail: Mapping[str, Any], request: str | None = None) -> None:
        self._db.execute(
            "INSERT INTO actions (time, trial, action, detail, request) VALUES (?, ?, ?, ?, ?)",
            [_now(), self.count(), action, json.dumps(detail), request],
        )

    def has_request(self, request: str) -> bool:
        return bool(self._db.execute("SELECT 1 FROM actions WHERE request = ?", [request]))

    def actions(self) -> list[Action]:
        rows = self._db.execute("SELECT time, trial, action, detail FROM actions ORDER BY id")
        return [Action(time, trial, name, json.loads(detail)) for time, trial, name, detail in rows]

    def _row(self, number: int) -> sqlite3.Row:
        count = self.count()
        if not 0 <= number < count:
            known = f"its trials are 0 to {count - 1}" if count else "it has no completed trial yet"
            raise InputError(f"the run has no trial {number}: {known}.")
        query = "SELECT * FROM trials WHERE status = 'completed' AND number = ?"
        return self._db.execute(query, [number])[0]

    def _store(self, trial_id: int | None, signals: Mapping[str, Signal]) -> None:
        for name, signal in signals.items():
            self._db.execute(
                "INSERT INTO signals VALUES (?, ?, ?, ?)", [trial_id, name, *pack(signal).values()]
            )

    def _signals(self, trial_id: int) -> dict[str, Signal]:
        query = "SELECT name, channels, data FROM signals WHERE trial_id = ? ORDER BY rowid"
        return {row[0]: unpack(*row[1:]) for row in self._db.execute(query, [trial_id])}


def _prepare(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and a run is a folder. Choose another --out.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / FILE_NAME).exists() and not all(map(is_ours, folder.iterdir())):
            raise InputError(f"{folder} holds other files. A run needs a new or empty folder.")
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}.") from None


def _record(row: sqlite3.Row) -> TrialRecord:
    plain = ("status", "parent", "started", "nrmse", "peak_error", "update_seconds")
    return TrialRecord(
        trial=row["number"],
        law=json.loads(row["law"])["kind"],
        notes=json.loads(row["notes"]),
        **{name: row[name] for name in plain},
    )


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")
