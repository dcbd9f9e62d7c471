"""The errors and the gains of a trial that was stored before format 4, which began to keep them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

from hilctl.errors import InputError, JournalError
from hilctl.journal.record import TrialRecord
from hilctl.journal.stored_task import stored_task, with_stored_space
from hilctl.settings import Table
from hilctl.signals.signal import Signal
from hilctl.task.gains import gains_of
from hilctl.task.task import Task


class OlderFigures:
    """A completed trial never changes, so its signals are read only once."""

    def __init__(
        self, settings: Callable[[], Table], signals: Callable[[int], dict[str, Signal]]
    ) -> None:
        self._settings = settings
        self._signals = signals
        self._task = cache(self._read_task)
        self._known: dict[int, dict[str, Any]] = {}

    def added_to(self, record: TrialRecord) -> TrialRecord:
        if record.status != "completed" or record.rms_errors is not None:
            return record
        if record.trial not in self._known:
            self._known[record.trial] = self._computed(record.trial)
        return replace(record, **self._known[record.trial])

    def _computed(self, number: int) -> dict[str, Any]:
        try:
            signals = self._signals(number)
            u, y = signals["u"], signals["y"]
            task = self._task(u.shape[1])
        except (InputError, JournalError):  # damaged signals must not hide the list of trials
            return {}
        if y.shape != task.plant_reference.shape or len(u) != len(y):
            return {}
        return {"rms_errors": task.rms_errors(y).tolist(), "gains": gains_of(task, u)}

    def _read_task(self, inputs: int) -> Task:
        settings = self._settings()
        return with_stored_space(stored_task(settings, inputs), settings)
