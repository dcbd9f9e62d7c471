"""What a journal's rows hold, checked as it is read, since anyone may have written the file."""

import json
import sqlite3
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec

from hilctl.errors import JournalError
from hilctl.journal.record import Action, Status, TrialRecord
from hilctl.settings import Table
from hilctl.signals.signal import Signal, unpack


class Decoder:
    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    def damaged(self, what: str, why: object) -> JournalError:
        cause = str(why).rstrip(".")
        return JournalError(f"the journal in {self._folder} is damaged, in {what}: {cause}.")

    def only(self, rows: list[sqlite3.Row], what: str) -> sqlite3.Row:
        if len(rows) != 1:
            raise self.damaged(what, f"it has {len(rows)} rows in place of one")
        return rows[0]

    def typed(self, value: Any, kind: Any, what: str) -> Any:
        try:
            return msgspec.convert(value, kind)
        except msgspec.ValidationError as error:
            raise self.damaged(what, error) from None

    def json(self, text: Any, kind: Any, what: str) -> Any:
        try:
            value = json.loads(text)
        except (TypeError, ValueError, RecursionError) as error:
            raise self.damaged(what, f"it is not JSON ({error})") from None
        return self.typed(value, kind, what)

    def table(self, text: Any, what: str) -> Table:
        return self.json(text, dict[str, Any], what)

    def notes(self, text: Any) -> list[str]:
        return self.json(text, list[Any], "a trial's notes")

    def law(self, text: Any) -> Table:
        law = self.table(text, "the law's settings")
        self.typed(law.get("kind"), str, "the law's kind")
        return law

    def settings(self, text: Any) -> Table:
        """Only what is used without resolving the experiment is checked here."""
        settings = self.table(text, "the experiment's settings")
        plant = self.typed(settings.get("plant"), dict[str, Any], "the plant's settings")
        self.typed(plant.get("kind"), str, "the plant's kind")
        self.typed(plant.get("ts"), float, "the plant's ts")
        self.typed(settings.get("seed"), int, "the seed")
        return settings

    def signal(self, name: str, channels: Any, data: Any) -> Signal:
        try:
            return unpack(channels, data)
        except (TypeError, ValueError) as error:
            raise self.damaged(f'the signal "{name}"', error) from None

    def time(self, text: Any) -> datetime:
        try:
            return datetime.fromisoformat(text).astimezone()
        except (TypeError, ValueError, OverflowError) as error:
            raise self.damaged("a trial's time", error) from None

    def record(self, row: sqlite3.Row) -> TrialRecord:
        kinds = {
            "status": Status,
            "parent": int | None,
            "started": str,
            "nrmse": float | None,
            "peak_error": float | None,
            "update_seconds": float | None,
            "wait_seconds": float | None,
            "repeating_nrmse": float | None,
            "noise_nrmse": float | None,
        }
        errors = row["rms_errors"]
        if errors is not None:
            errors = self.json(errors, list[float], "a trial's rms_errors")
        gains = row["gains"]
        if gains is not None:
            gains = self.json(gains, dict[str, float], "a trial's gains")
        return TrialRecord(
            trial=self.typed(row["number"], int, "a trial's number"),
            law=self.law(row["law"])["kind"],
            notes=self.notes(row["notes"]),
            discarded=bool(row["discarded"]),
            probe=bool(row["probe"]),
            rms_errors=errors,
            gains=gains,
            **{key: self.typed(row[key], kind, f"a trial's {key}") for key, kind in kinds.items()},
        )

    def action(self, row: sqlite3.Row) -> Action:
        detail = self.table(row["detail"], "an action's detail")
        return self.typed({**row, "detail": detail}, Action, "an action")
