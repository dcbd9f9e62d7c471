"""The table of trials, for a person. A daemon's client draws it too, so it imports no numerics."""

from collections.abc import Mapping, Sequence
from typing import Any

from hilctl.journal.record import TrialRecord
from hilctl.signals.quantities import quantity

_MOST_COLUMNS = 3  # of outputs. More would not fit, and get lines of their own.
_IN_A_LINE = 4
_WIDTH = 10  # of a value with its unit
_LONGEST_NAME = 14
_INDENT = " " * 7


class TrialTable:
    """`channels` is as in the status. Where it lists no outputs, the `records` tell how many."""

    def __init__(self, channels: Mapping[str, Any], records: Sequence[TrialRecord] = ()) -> None:
        given = channels.get("outputs")
        count = max((len(record.rms_errors or ()) for record in records), default=1)
        given = given or [{"name": f"y{k + 1}", "unit": ""} for k in range(count)]
        self._names = [_shortened(each["name"]) for each in given]
        self._units = [each["unit"] for each in given]
        # A single output with no unit would only repeat the NRMSE.
        self._has_errors = len(given) > 1 or any(self._units)
        self._in_columns = self._has_errors and len(given) <= _MOST_COLUMNS
        # The largest of metres and radians means nothing.
        self._has_peak = len(set(self._units)) <= 1

    @property
    def heading(self) -> str:
        titles = [f"{'trial':>5}", f"{'NRMSE':>9}", f"{'repeats':>8}", f"{'noise':>8}"]
        titles += [f"{title:>{_WIDTH}}" for title in self._error_titles]
        return "  ".join([*titles, f"{'update':>9}", "law"])

    def line(self, record: TrialRecord) -> str:
        if record.status != "completed":
            return f"{record.trial:>5}  {record.status}  {' '.join(record.notes)}".rstrip()
        cells = [f"{record.trial:>5}", f"{record.nrmse:>9.3e}"]
        for part in (record.repeating_nrmse, record.noise_nrmse):
            cells.append(f"{'':8}" if part is None else f"{part:>8.1e}")

        errors = self._errors(record)
        values = (errors if self._in_columns else []) + [self._peak(record)] * self._has_peak
        for title, value in zip(self._error_titles, values, strict=True):
            cells.append(value.rjust(max(_WIDTH, len(title))))
        # An older run knows only the law's share of the wait.
        cells.append(f"{_duration(record.wait_seconds or record.update_seconds):>9}")

        below = [*self._listed(errors), *record.notes]
        return "\n".join(["  ".join([*cells, _origin(record)]), *(_INDENT + s for s in below)])

    @property
    def _error_titles(self) -> list[str]:
        titles = [f"RMS {name}" for name in self._names] if self._in_columns else []
        return titles + ["peak error"] * self._has_peak

    def _errors(self, record: TrialRecord) -> list[str]:
        if len(record.rms_errors or ()) != len(self._units):  # an older daemon sends none
            return [""] * len(self._units)
        return list(map(quantity, record.rms_errors or (), self._units))

    def _peak(self, record: TrialRecord) -> str:
        peak = record.peak_error or 0.0
        return quantity(peak, self._units[0]) if any(self._units) else f"{peak:.3e}"

    def _listed(self, errors: list[str]) -> list[str]:
        if self._in_columns or not (self._has_errors and any(errors)):
            return []
        pairs = [f"{error} on {name}" for error, name in zip(errors, self._names, strict=True)]
        rows = [pairs[first : first + _IN_A_LINE] for first in range(0, len(pairs), _IN_A_LINE)]
        return ["RMS " + ", ".join(row) for row in rows]


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def _origin(record: TrialRecord) -> str:
    parent = "" if record.parent in (None, record.trial - 1) else f", from trial {record.parent}"
    return record.law + parent + ", probe" * record.probe + ", discarded" * record.discarded


def _duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return f"{1000 * seconds:.1f} ms" if seconds < 1 else f"{seconds:.2f} s"
