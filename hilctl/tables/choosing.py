"""Which columns are the signal, and which is its time.

The rule: use what the user or the file states, infer only what has one reading, and otherwise
refuse, naming the option that settles it. So the time is the one that the user names, or else the
one that is stored with the signal. Only where there is neither do the columns' titles count.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from string import ascii_uppercase

import numpy as np

from hilctl.errors import InputError
from hilctl.signals.signal import Array, column_names
from hilctl.tables import units
from hilctl.tables.table import Column
from hilctl.tables.timebase import timebase

_SYNONYMS = {
    "t": ("time", "times", "timestamp", "xvalue", "xaxis", "second", "seconds", "zeit", "tout"),
    "r": ("ref", "reference", "setpoint"),
    "u": ("input", "feedforward"),
    "y": ("output", "measurement", "measured"),
    "e": ("error",),
}
# A file of these is the wrong file, whatever else it could pass for.
_NEVER = {"y": "ure", "r": "ue", "u": "rye"}
_TIMELY = re.compile(r"time|zeit|temps|tiempo|tempo|tijd|^t_?(vec|axis|sim)$", re.IGNORECASE)
_CLOCK = re.compile(r"(sim|elapsed)?[ _]?time[ _]?(vec|axis|stamp|\W|$)", re.IGNORECASE)
_TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_MOST_LISTED = 20
_THIS_ERA = (1.2e9, 2.5e9)  # seconds since 1970


class Choice:
    """Among a file's columns. `time` is the one that the user named as the time."""

    def __init__(self, columns: Sequence[Column], time: str | int | None) -> None:
        self._columns = columns
        self._time = None if time is None else self.named(time)
        self._stated_times = {column.time for column in columns}

    def channels(self, name: str) -> int:
        count = 0
        while any(_is(column, f"{name}{count + 1}") for column in self._columns):
            count += 1
        return 1 if any(_is(column, name) for column in self._columns) else max(count, 1)

    def signal(
        self, name: str, channels: int, chosen: Sequence[str | int]
    ) -> tuple[list[Column], bool]:
        """Its columns, and whether they are only what was left."""
        if chosen:
            if len(chosen) != channels:
                raise InputError(
                    f"{name} has {channels} channels, and {len(chosen)} columns are named."
                )
            named = [self.named(each) for each in chosen]
            if clash := [
                c
                for c in named
                if c is self._time
                or (_is(c, "t") and not (self._time or _own_time(c)) and _rises(c))
            ]:
                raise InputError(
                    f"column {self.listed(clash)} is the time. Name the signal's column "
                    f"(--column), of: {self.listed(self._columns)}."
                )
            return named, False
        titles = column_names(name, channels)
        matches = [[c for c in self._columns if _is(c, title)] for title in titles]
        if all(len(found) == 1 for found in matches):
            return [found[0] for found in matches], False
        times = [self._time] if self._time else self._timely(())
        titled = any(column.name for column in self._columns)  # then pandas' index is no candidate
        others = [
            column
            for column in self._columns
            if column not in (*times, *self._stated_times)
            and not column.is_text
            and bool(column.name) == titled
        ]
        if not (times or titled) and len(others) == channels + 1 and self._leads(others):
            first, *others = others
            if others[0].time is None or others[0].time in self._columns:
                self._time = first
        wrong = any(_is(column, role) for column in others for role in _NEVER.get(name, ""))
        if len(others) != channels or wrong or name not in _NEVER:
            problem = "more than one" if any(len(found) > 1 for found in matches) else "no"
            raise InputError(
                f'it has {problem} column "{", ".join(titles)}". '
                f"Name the column to use (--column), of: {self.listed(self._columns)}."
            )
        return others, True

    def time(self, column: Column, chosen: Sequence[Column]) -> Column | None:
        """Of `column`, with the unit that the file shows it to have."""
        time = self._time or _own_time(column) or self._titled_time(column, chosen)
        if time is None or time.unit:
            return time
        return replace(time, unit=_time_unit(time, column.time))

    def named(self, name: str | int) -> Column:
        text, titled = str(name), []
        stem, unit = units.split_title(text)
        for titled in (
            [c for c in self._columns if c.name == text],
            [c for c in self._columns if text and text in c.aliases],
            [c for c in self._columns if _key(c.name) == _key(text)],
            [c for c in self._columns if text and _key(text) in map(_key, c.aliases)],
            [c for c in self._columns if _key(c.name) == _key(stem) and units.same(c.unit, unit)],
        ):
            if len(titled) == 1 and isinstance(name, str):
                return titled[0]
            if titled:
                break
        if text.isdecimal() and (counted := self._counted(int(text))):
            if len(counted) == 1:
                return counted[0]
            raise InputError(
                f"column {text} depends on whether its text and stamps are counted. Name it by "
                f"its letter (--column): {', or '.join(map(self._lettered, counted))}."
            )
        untitled = [] if titled else [column for column in self._columns if not column.name]
        lettered = [column for column in untitled if self._letter(column) == text]
        # A letter that points at an empty column can only have left those out.
        if found := lettered or [c for c in untitled if text in map(_as_letter, c.numbers)]:
            return found[0]
        problem = "more than one" if titled else "no"
        raise InputError(f'it has {problem} column "{name}". It has: {self.listed(self._columns)}.')

    def listed(self, columns: Sequence[Column]) -> str:
        labels, more = ", ".join(map(self._label, columns[:_MOST_LISTED])), columns[_MOST_LISTED:]
        return f"{labels} and {len(more)} more" if more else labels

    def _counted(self, number: int) -> list[Column]:
        """A spreadsheet's count holds where no other fits, and is a rival where they differ."""
        counts = {c: {place, *c.numbers} for place, c in enumerate(self._columns, start=1)}
        fitting = [column for column, each in counts.items() if number in each]
        if fitting and all(len(each) == 1 for each in counts.values()):
            return fitting
        return [c for c in self._columns if c in fitting or 0 < number == c.position]

    def _label(self, column: Column) -> str:
        place = self._columns.index(column) + 1
        if not column.name:
            return str(place) if {*column.numbers} <= {place} else self._letter(column)
        shared = sum(other.name == column.name for other in self._columns) > 1
        return (column.aliases[0] if shared and column.aliases else column.name)[:60]

    def _letter(self, column: Column) -> str:
        """As a spreadsheet shows it."""
        return _as_letter(max(self._columns.index(column) + 1, column.position, *column.numbers))

    def _lettered(self, column: Column) -> str:
        values = _numbers(column)
        begins = f", which begins with {values[0]:g}" if len(values) else ""
        return (column.name or self._letter(column)) + begins

    def _titled_time(self, of: Column, chosen: Sequence[Column]) -> Column | None:
        """A column whose title suggests the time, weighed against the rate that the file states."""
        found, stated = self._timely(chosen), of.time
        if len(found) > 1:
            raise InputError(
                f"several columns may be the time: {self.listed(found)}. Name one (--time)."
            )
        if not found:
            return self._unnamed_time(of, chosen)
        time, label = found[0], self._label(found[0])
        has_unit, taken = units.is_time_unit(time.unit), f"column {label} is taken as the time"
        if stated is None or stated.doubt or stated in self._columns:  # or only stamps of arrival
            return time if has_unit or _is(time, "t") else replace(time, warning=taken)
        if _agrees(time, stated):
            return time
        # A rate may be the converter's, before the rows were thinned out.
        is_titled = _is(time, "t") or time.is_paired or _CLOCK.match(time.name)
        if is_titled or self._columns.index(time) < self._columns.index(of):
            return replace(time, warning=f"{taken}, but the stated rate differs")
        # A line above a table is about that table, while a variable such as Ts may be anything.
        if stated.lines is not None and not has_unit:
            return replace(stated, warning=f"the stated rate is used, and not column {label}")
        raise InputError(
            f"column {label} may be the time, but the stated rate differs. Name it as the time "
            "(--time), or take the rows as samples (--no-time)."
        )

    def _timely(self, chosen: Sequence[Column]) -> list[Column]:
        columns = [c for c in self._columns if c not in self._stated_times and not c.is_text]
        if titled := [c for c in self._columns if _is(c, "t")]:
            return titled
        columns = [c for c in columns if c not in chosen]
        # A cycle time or a delay has a time's unit too, but does not rise.
        for hinted in (
            [c for c in columns if units.is_time_unit(c.unit)],
            [c for c in columns if _TIMELY.search(c.name)],
        ):
            if rising := [c for c in hinted if _rises(c)]:
                return rising
        return []

    def _leads(self, columns: Sequence[Column]) -> bool:
        """With no titles, a first column more than the channels is the time, if it can be."""
        return _rises(columns[0]) and (
            columns[1].time is None
            or columns[1].time in self._columns
            or _is_even(_numbers(columns[0]))
        )

    def _unnamed_time(self, of: Column, chosen: Sequence[Column]) -> Column | None:
        """A column that rises evenly may be the time, so it is not passed over in silence."""
        for column in self._columns[:2]:
            if column in chosen or column.is_text or not _rises(column):
                continue
            values = _numbers(column)
            steps = np.diff(values)
            if of.time:
                if column is self._columns[0] and _time_unit(column, of.time):
                    return column
                if not column.name and np.any(steps != 1) and _is_even(values):
                    place = self._label(column)
                    warning = f"column {place} is taken as the time, but the stated rate differs"
                    return replace(column, warning=warning)
            elif np.all(steps == 1):
                continue  # it numbers the rows
            elif _is_even(values) or np.mean(np.abs(steps / np.mean(steps) - 1) < 0.2) > 0.8:
                if column.name:
                    raise InputError(
                        f'"{column.name}" looks like the time. Name it as the time (--time), or '
                        "take the rows as samples (--no-time)."
                    )
                return column
        return of.time


def _own_time(column: Column) -> Column | None:
    return column.time if column.time and column.time.is_paired else None


def _as_letter(number: int) -> str:
    high, low = divmod(number - 1, 26)
    return ascii_uppercase[high - 1 : high] + ascii_uppercase[low]


def _agrees(time: Column, stated: Column) -> bool:
    """A rate that cannot be read, as when the file states two, contradicts nothing."""
    t, other = _numbers(time), _numbers(stated)
    if min(len(t), len(other)) < 2:
        return True
    if not (time.unit and units.is_time_unit(time.unit)):
        return bool(_time_unit(time, stated))
    step = other[1] - other[0]
    return bool(abs(units.factor(time.unit) * np.median(np.diff(t)) - step) < 0.1 * step)


def _numbers(column: Column) -> Array:
    try:
        values = column.scan().values if column.scan else column.read()
    except InputError:
        return np.empty(0)
    return values[np.isfinite(values)]


def _rises(column: Column) -> bool:
    """Nearly all along, since a damaged time must be reported and not ignored."""
    steps = np.diff(_numbers(column))
    return bool(np.sum(steps > 0) > 5 * np.sum(steps < 0))


def _is_even(values: Array) -> bool:
    with suppress(InputError):
        return timebase(values, str).period > 0
    return False


def _time_unit(time: Column, stated: Column | None) -> str | None:
    """The one in which it agrees with the stated rate, or is a date of our days."""
    t, other = _numbers(time), _numbers(stated) if stated and stated is not time else np.empty(0)
    for unit, size in _TIME_UNITS.items() if len(t) > 1 else ():
        if len(other) > 1 and abs(size * np.median(np.diff(t)) - (step := other[1] - other[0])) < (
            0.1 * step
        ):
            return unit
        if unit != "s" and _THIS_ERA[0] < size * t[0] < _THIS_ERA[1]:
            return unit
    return None


def _key(title: str) -> str:
    return re.sub(r"[\s_-]", "", title.casefold())


def _is(column: Column, role: str) -> bool:
    stem, number = role.rstrip("0123456789"), role.lstrip("abcdefghijklmnopqrstuvwxyz_")
    return _key(column.name) in [_key(word) + number for word in (stem, *_SYNONYMS.get(stem, ()))]
