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
from hilctl.journal.database import Database
from hilctl.journal.files import prepare
from hilctl.journal.older_figures import OlderFigures
from hilctl.journal.reader import Reader
from hilctl.journal.record import Action, Status, TrialRecord
from hilctl.journal.values import Decoder
from hilctl.journal.writer import Writer, holds_run
from hilctl.settings import Table, convert
from hilctl.signals.signal import Signal, pack
from hilctl.task.channels import Channels

# The experiment's own signals are filed under a trial id that no trial has.
_EXPERIMENT = 0
_EXPERIMENT_SIGNALS = ("reference", "first_input")
_SOUND = "status = 'completed' AND NOT discarded"
_KEPT = f"{_SOUND} AND NOT probe"
# The key of a proposal's memory that makes its trial a probe. It is no name that a law would use.
PROBE = "journal.probe"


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


@dataclass(frozen=True)
class Assessment:
    """What the estimator believes after a trial, and what it has to say.

    `parts` has the NRMSE that repeats and that of the rest, for this trial and any that it revises.
    One that the trials cannot tell is None.
    """

    trial: int
    belief: Table
    parts: Mapping[int, tuple[float | None, float | None]]
    notes: Sequence[str]


class Journal:
    def __init__(self, database: Database) -> None:
        self._db = database
        self._read = Decoder(database.folder)
        self._older = OlderFigures(self.experiment, self.signals)
        self.folder = database.folder
        self.transaction = database.transaction
        self.has_writer = database.has_writer

    @staticmethod
    def exists(folder: Path) -> bool:
        """A creation that was cut short does not count, and a damaged journal is an error."""
        return holds_run(folder)

    @classmethod
    def create(cls, folder: Path | None, settings: Table) -> Self:
        draft = cls(Database())
        with draft.transaction():
            plain = {k: v for k, v in settings.items() if k not in _EXPERIMENT_SIGNALS}
            draft._write("INSERT INTO experiment VALUES (?)", [json.dumps(plain)])
            signals = {k: settings[k] for k in _EXPERIMENT_SIGNALS if settings[k] is not None}
            draft._store(_EXPERIMENT, signals)
            draft.set_plan(Plan(settings["law"]))
        if folder is None:
            return draft
        with draft:
            prepare(folder)
            return cls(Writer(folder, draft._db))

    @classmethod
    def open(cls, folder: Path, *, write: bool = False) -> Self:
        if not cls.exists(folder):
            raise InputError(f"{folder} is not a run: give the folder that was --out.")
        return cls(Writer(folder) if write else Reader(folder))

    def take_back(self) -> None:
        """Take back a run that was only just created: close it, and delete its files."""
        self._db.discard()

    def close(self) -> None:
        self._db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    # The experiment

    def experiment(self) -> Table:
        return self._settings() | self._signals(_EXPERIMENT, "reference")

    def channels(self) -> Channels:
        """With a name for each. Before the first input, unnamed inputs are taken to be one."""
        given = convert(self._settings().get("channels", {}), Channels, "channels")
        inputs = self._width("u") or self._plan("channels")[0] or len(given.inputs) or 1
        return given.filled(self._read.typed(inputs, int, "the input"), self._width("reference"))

    def _width(self, name: str) -> int:
        rows = self._db.execute("SELECT channels FROM signals WHERE name = ? LIMIT 1", [name])
        return self._read.typed(rows[0][0], int, f'the signal "{name}"') if rows else 0

    def set_channels(self, channels: Table) -> None:
        settings = self._settings()
        # A run of an earlier release has no such table, and is left alone while it needs none.
        if settings.get("channels", {side: [] for side in channels}) != channels:
            changed = json.dumps(settings | {"channels": channels})
            self._write("UPDATE experiment SET settings = ?", [changed])

    # The next trial

    def plan(self) -> Plan:
        law, parent, repeat = self._plan("law, parent, repeat")
        parent = self._read.typed(parent, int | None, "the plan")
        return Plan(self._read.law(law), parent, bool(repeat))

    def set_plan(self, plan: Plan) -> None:
        with self.transaction():
            self._write("DELETE FROM plan")
            self._write(
                "INSERT INTO plan (law, parent, repeat) VALUES (?, ?, ?)",
                [json.dumps(plan.law), plan.parent, plan.repeat],
            )

    def proposal(self) -> Proposal | None:
        channels, u, memory, notes = self._plan("channels, u, memory, notes")
        if u is None:
            return None
        return Proposal(
            self._read.signal("u", channels, u),
            self._read.table(memory, "the law's memory"),
            self._read.notes(notes),
        )

    def set_proposal(self, proposal: Proposal, seconds: float | None) -> None:
        with self.transaction():
            texts = json.dumps(proposal.memory), json.dumps(proposal.notes)
            self._write(
                "UPDATE plan SET channels = ?, u = ?, memory = ?, notes = ?",
                [*pack(proposal.u).values(), *texts],
            )
            if seconds is not None:
                # The figure and the remarks belong to the trial that the law learned from.
                rows = self._db.execute(
                    "SELECT id, notes FROM trials WHERE status = 'completed' "
                    "AND number = (SELECT parent FROM plan) AND update_seconds IS NULL"
                )
                for trial_id, notes in rows:
                    remarks = json.dumps([*self._read.notes(notes), *proposal.notes])
                    self._write(
                        "UPDATE trials SET update_seconds = ?, notes = ? WHERE id = ?",
                        [seconds, remarks, trial_id],
                    )

    def set_wait(self, number: int, seconds: float) -> None:
        with self.transaction():
            self._write(
                "UPDATE trials SET wait_seconds = ? WHERE status = 'completed' AND number = ?",
                [seconds, number],
            )

    # The trial under way

    def started(self) -> int | None:
        """The id of the trial that has an input and no outcome yet. Only the last can."""
        self._db.require_in_place()  # an input that is handed out again involves no write
        rows = self._db.execute("SELECT id, status FROM trials ORDER BY id DESC LIMIT 1")
        return rows[0]["id"] if rows and rows[0]["status"] == "started" else None

    def start(self, plan: Plan, proposal: Proposal) -> None:
        with self.transaction():
            self._write(
                "INSERT INTO trials (number, status, parent, law, memory, notes, started, probe) "
                "VALUES (?, 'started', ?, ?, ?, '[]', ?, ?)",
                [
                    self.count(),
                    plan.parent,
                    json.dumps(plan.law),
                    json.dumps(proposal.memory),
                    _now(),
                    PROBE in proposal.memory,
                ],
            )
            self._store(self.started(), {"u": proposal.u})

    def complete(
        self,
        signals: Mapping[str, Signal],
        nrmse: float,
        peak_error: float,
        rms_errors: list[float],
        gains: Mapping[str, float] | None,
        notes: Sequence[str],
        images: Mapping[str, bytes],
    ) -> None:
        with self.transaction():
            trial_id = self.started()
            self._store(trial_id, signals)
            for caption, png in images.items():
                self._write("INSERT INTO images VALUES (?, ?, ?)", [trial_id, caption, png])
            texts = json.dumps(notes), json.dumps(rms_errors), json.dumps(gains) if gains else None
            self._write(
                "UPDATE trials SET status = 'completed', nrmse = ?, peak_error = ?, notes = ?, "
                "rms_errors = ?, gains = ?, ended = ? WHERE id = ?",
                [nrmse, peak_error, *texts, _now(), trial_id],
            )

    def abandon(self, status: Status, reason: str) -> None:
        """End the trial under way, if there is one. Its input stays."""
        if (trial_id := self.started()) is not None:
            self._write(
                "UPDATE trials SET status = ?, notes = ?, ended = ? WHERE id = ?",
                [status, json.dumps([reason]), _now(), trial_id],
            )

    def seconds_since_attempt(self) -> float:
        query = "SELECT coalesce(ended, started) FROM trials ORDER BY id DESC LIMIT 1"
        if not (rows := self._db.execute(query)):
            return math.inf
        return (datetime.now(UTC) - self._read.time(rows[0][0])).total_seconds()

    # Past trials

    def count(self) -> int:
        """How many are completed, which is also the next one's number."""
        last = self._db.execute("SELECT max(number) FROM trials WHERE status = 'completed'")[0][0]
        return 0 if last is None else self._read.typed(last, int, "a trial's number") + 1

    def record(self, number: int) -> TrialRecord:
        return self._record(self._row(number))

    def records(self) -> list[TrialRecord]:
        return [self._record(row) for row in self._db.execute("SELECT * FROM trials ORDER BY id")]

    def best(self) -> TrialRecord | None:
        """The least repeating error since the machine last changed, or else the least NRMSE."""
        since = self._read.typed(self._belief()[1].get("steady_since", 0), int, "the estimate")
        rows = self._db.execute(
            f"SELECT * FROM trials WHERE {_KEPT} AND +number >= ? "
            "ORDER BY coalesce(repeating_nrmse, nrmse), number LIMIT 1",
            [since],
        )
        return self._record(rows[0]) if rows else None

    def summary(self) -> Table:
        """Where the run stands, in the keys of the daemon's status."""
        best, plan = self.best(), self.plan()
        return {
            "trials": self.count(),
            "law": plan.law,
            "parent": plan.parent,
            "best": best and {"trial": best.trial, "nrmse": best.nrmse},
            "channels": self.channels().to_dict(),
        }

    def signals(self, number: int) -> dict[str, Signal]:
        return self._signals(self._row(number)["id"], "u", "y")

    def images(self, number: int) -> dict[str, bytes]:
        query = "SELECT caption, png FROM images WHERE trial_id = ? ORDER BY rowid"
        images = {row[0]: row[1] for row in self._db.execute(query, [self._row(number)["id"]])}
        return self._read.typed(images, dict[str, bytes], f"trial {number}'s images")

    def memory(self, number: int) -> Table:
        return self._read.table(self._row(number)["memory"], "the law's memory")

    def first(self) -> TrialRecord | None:
        rows = self._db.execute(f"SELECT * FROM trials WHERE {_KEPT} ORDER BY number LIMIT 1")
        return self._record(rows[0]) if rows else None

    def kept(self, until: int) -> int | None:
        """The latest trial up to that one which is neither discarded nor a probe."""
        query = (
            f"SELECT number FROM trials WHERE {_KEPT} AND number <= ? ORDER BY number DESC LIMIT 1"
        )
        return next((row[0] for row in self._db.execute(query, [until])), None)

    def earliest(self, count: int) -> list[int]:
        """Of the trials that are neither discarded nor probes."""
        query = f"SELECT number FROM trials WHERE {_KEPT} ORDER BY number LIMIT ?"
        return [row[0] for row in self._db.execute(query, [count])]

    def probes(self) -> list[int]:
        """Those that are not discarded."""
        query = f"SELECT number FROM trials WHERE {_SOUND} AND probe ORDER BY number"
        return [row[0] for row in self._db.execute(query)]

    def discard(self, number: int) -> None:
        """Every estimate from that trial on has learned from it, and so is void."""
        with self.transaction():
            self._write("UPDATE trials SET discarded = 1 WHERE id = ?", [self._row(number)["id"]])
            self.void_estimates(number)

    def void_estimates(self, first: int) -> None:
        self._write("UPDATE trials SET estimate = NULL WHERE number >= ?", [first])

    # The estimate

    def estimate(self) -> tuple[Table, list[int]]:
        """The latest belief, and the trials that it has yet to take in."""
        number, belief = self._belief()
        query = f"SELECT number FROM trials WHERE {_KEPT} AND number > ? ORDER BY number"
        return belief, [row[0] for row in self._db.execute(query, [number])]

    def add_assessments(self, assessments: Sequence[Assessment]) -> None:
        with self.transaction():
            for each in assessments:
                row = self._row(each.trial)
                notes = list(dict.fromkeys([*self._read.notes(row["notes"]), *each.notes]))
                self._write(
                    "UPDATE trials SET estimate = ?, notes = ? WHERE id = ?",
                    [json.dumps(each.belief), json.dumps(notes), row["id"]],
                )
                for number, parts in each.parts.items():
                    self._write(
                        "UPDATE trials SET repeating_nrmse = ?, noise_nrmse = ? WHERE id = ?",
                        [*parts, self._row(number)["id"]],
                    )

    def relative_error(self, number: int) -> float | None:
        """A trial's error that repeats, with each channel over its size, if it was estimated."""
        stored = self._row(number)["estimate"]
        belief = {} if stored is None else self._read.table(stored, "the estimate")
        return self._read.typed(belief.get("relative_error"), float | None, "the estimate")

    def add_note(self, number: int, note: str) -> None:
        row = self._row(number)
        notes = list(dict.fromkeys([*self._read.notes(row["notes"]), note]))
        self._write("UPDATE trials SET notes = ? WHERE id = ?", [json.dumps(notes), row["id"]])

    def _belief(self) -> tuple[int, Table]:
        rows = self._db.execute(
            "SELECT number, estimate FROM trials WHERE status = 'completed' "
            "AND estimate IS NOT NULL ORDER BY number DESC LIMIT 1"
        )
        return (rows[0][0], self._read.table(rows[0][1], "the estimate")) if rows else (-1, {})

    # Actions

    def log(self, action: str, detail: Mapping[str, Any], request: str | None = None) -> None:
        self._write(
            "INSERT INTO actions (time, trial, action, detail, request) VALUES (?, ?, ?, ?, ?)",
            [_now(), self.count(), action, json.dumps(detail), request],
        )

    def has_request(self, request: str) -> bool:
        return bool(self._db.execute("SELECT 1 FROM actions WHERE request = ?", [request]))

    def actions(self, since: int = 0) -> list[Action]:
        query = "SELECT time, trial, action, detail FROM actions WHERE trial >= ? ORDER BY id"
        rows = self._db.execute(query, [since])
        return [self._read.action(row) for row in rows]

    def _write(self, statement: str, parameters: Sequence[Any] = ()) -> None:
        with self.transaction():
            self._db.execute(statement, parameters)

    def _settings(self) -> Table:
        row = self._read.only(self._db.execute("SELECT settings FROM experiment"), "the experiment")
        return self._read.settings(row[0])

    def _plan(self, columns: str) -> sqlite3.Row:
        return self._read.only(self._db.execute(f"SELECT {columns} FROM plan"), "the plan")

    def _record(self, row: sqlite3.Row) -> TrialRecord:
        return self._older.added_to(self._read.record(row))

    def _row(self, number: int) -> sqlite3.Row:
        count = self.count()
        if not 0 <= number < count:
            known = f"its trials are 0 to {count - 1}" if count else "it has no completed trial yet"
            raise InputError(f"the run has no trial {number}: {known}.")
        query = "SELECT * FROM trials WHERE status = 'completed' AND number = ?"
        return self._read.only(self._db.execute(query, [number]), f"trial {number}")

    def _store(self, trial_id: int | None, signals: Mapping[str, Signal]) -> None:
        for name, signal in signals.items():
            self._write(
                "INSERT INTO signals VALUES (?, ?, ?, ?)", [trial_id, name, *pack(signal).values()]
            )

    def _signals(self, trial_id: int, *required: str) -> dict[str, Signal]:
        query = "SELECT name, channels, data FROM signals WHERE trial_id = ? ORDER BY rowid"
        signals = {row[0]: self._read.signal(*row) for row in self._db.execute(query, [trial_id])}
        for name in required:
            if name not in signals:
                raise self._read.damaged(f'the signal "{name}"', "it is missing")
        return signals


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")
