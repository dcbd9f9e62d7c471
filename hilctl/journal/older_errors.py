"""Each channel's error in a trial that was stored before format 4, which began to keep it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

from hilctl.errors import InputError, JournalError
from hilctl.journal.record import TrialRecord
from hilctl.journal.stored_task import stored_task
from hilctl.settings import Table
from hilctl.signals.signal import Signal


class OlderErrors:
    """A completed trial never changes, so its signals are read only once."""

    def __init__(
        self, settings: Callable[[], Table], signals: Callable[[int], dict[str, Signal]]
    ) -> None:
        self._settings = cache(settings)
        self._signals = signals
        self._known: dict[int, list[float] | None] = {}

    def added_to(self, record: TrialRecord) -> TrialRecord:
        if record.status != "completed" or record.rms_errors is not None:
            return record
        if record.trial not in self._known:
            self._known[record.trial] = self._computed(record.trial)
        return replace(record, rms_errors=self._known[record.trial])

    def _computed(self, number: int) -> list[float] | None:
        try:
            signals = self._signals(number)
            task = stored_task(self._settings(), signals["u"].shape[1])
        except (InputError, JournalError):  # damaged signals must not hide the list of trials
            return None
        if signals["y"].shape != task.plant_reference.shape:
            return None
        return task.rms_errors(signals["y"]).tolist()
