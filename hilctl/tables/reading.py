"""The one reader of references, measurements and records."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hilctl.errors import InputError, describe, located
from hilctl.settings import convert
from hilctl.signals.signal import Array, Signal, as_signal, column_names
from hilctl.tables import units
from hilctl.tables.formats import load_columns
from hilctl.tables.table import MAX_BYTES, Column, check_size
from hilctl.tables.timebase import Timebase, resampled, timebase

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
SAY_UNIT = 'Put their unit in the title, as in "t [ms]", or give the time unit.'


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What a file does not say for itself. A column is named by its title, or its number from 1."""

    columns: list[str | int] = field(default_factory=list)
    unit: str | float | None = None
    time: str | int | None = None
    time_unit: str | None = None
    start: float | None = None
    sheet: str | None = None
    interpolate: bool = False
    no_time: bool = False
    align: str | int | None = None


class Record:
    """A table file. `notes` says what was taken for what, where that was not obvious."""

    def __init__(self, path: Path, layout: Layout) -> None:
        self._path, self._layout = path, layout
        self.notes: list[str] = []
        self.taken: list[str] = []
        with reading(path):
            self._columns = load_columns(path, layout.sheet)
            if not self._columns:
                raise InputError("it holds no column of numbers.")
            self._time = self._find_time()

    def values(
        self,
        name: str,
        channels: int = 1,
        chosen: Sequence[str | int] = (),
        unit: str | None = None,
    ) -> Signal:
        """In SI units, at the file's own rate."""
        with located(self._path):
            columns = self._choose(name, channels, chosen or self._layout.columns)
            self._time = self._time or columns[0].time or self._untitled_time(columns)
            values = [self._scaled(column, unit or self._layout.unit, "unit") for column in columns]
            if len(lengths := {len(v) for v in values}) > 1:
                raise InputError(f"its columns differ in length: {sorted(lengths)}.")
            self._length = len(values[0])
            return np.column_stack(values)

    def channels(self, name: str) -> int:
        """How many columns are called name1, name2 and so on. One called `name` counts alone."""
        count = 0
        while any(_is(column, f"{name}{count + 1}") for column in self._columns):
            count += 1
        return 1 if any(_is(column, name) for column in self._columns) else max(count, 1)

    @property
    def time_has_unit(self) -> bool:
        return bool(self._layout.time_unit or (self._time and self._time.unit))

    def times(self) -> Array | None:
        """Of the values that were last read."""
        if self._time is None:
            return None
        with located(self._path):
            t = self._scaled(self._time, self._layout.time_unit, "time unit")
            if len(t) != self._length:
                raise InputError(f"it has {len(t)} times for {self._length} values.")
            return t

    def timebase(self) -> Timebase | None:
        t = self.times()
        with located(self._path):
            return None if t is None or not self._time else timebase(t, self._time.where)

    def signal(self, name: str, ts: float, channels: int, samples: int | None = None) -> Signal:
        """At the period `ts`: `samples` of them, or all that there are."""
        values, base = self.values(name, channels), self.timebase()
        with located(self._path):
            if base is None or self._time is None:
                return as_signal(values, f"with no time column, {name}", samples)
            if not self.time_has_unit and (
                base.period > 30 * ts
                or (round(base.period, 9) == 1 != ts)
                or base.period * len(values) > 100 * ts * (samples or np.inf)
            ):
                raise InputError(
                    f"its times are {base.period:g} apart, and the plant's {ts:g} s. {SAY_UNIT}"
                )
            start, end = self._layout.start, base.start + base.period * (len(values) - 1)
            if (
                start is None
                and samples
                and base.start < -base.period
                and end >= (samples - 1.5) * ts
            ):
                raise InputError(
                    f"it runs from {base.start:g} to {end:g} s, so the trial may begin at its "
                    "first sample or at 0. Give the start."
                )
            signal = resampled(values, base, ts, samples, base.start if start is None else start)
        if abs(base.period / ts - 1) > 0.01:
            self.notes.append(f"{self._path.name} is resampled from {base.period:g} s to {ts:g} s.")
        if (
            samples
            and (spare := end - (base.start if start is None else start) - samples * ts) > ts
        ):
            self.notes.append(
                f"The last {spare:.3g} s of {self._path.name} are past the trial's end."
            )
        return as_signal(signal, name)

    def _scaled(self, column: Column, given: str | float | None, option: str) -> Array:
        unit = column.unit if given is None else str(given)
        if unit == "g" and "acc" in column.name.lower():
            unit = "gravity"
        try:
            size = units.factor(unit or "1")
        except InputError as error:
            raise InputError(
                f"{column.name or 'a column'}: {error}. Give the {option}, or its factor to SI."
            ) from None
        # Dividing by 1000 undoes a multiplication by it more often than multiplying by 0.001 does.
        whole = 0 < size < 1 and abs(1 / size - round(1 / size)) < 1e-6
        return column.read() / round(1 / size) if whole else column.read() * size

    def _find_time(self) -> Column | None:
        if self._layout.time is not None:
            return self._named(self._layout.time)
        columns = self._columns
        timely = (
            [c for c in columns if _is(c, "t")]
            or [c for c in columns if units.is_time_unit(c.unit)]
            or [c for c in columns if _TIMELY.search(c.name)]
        )
        if len(timely) > 1:
            raise InputError(f"several columns may be the time: {self._listed(timely)}. Name one.")
        return timely[0] if timely else None

    def _untitled_time(self, chosen: Sequence[Column]) -> Column | None:
        """A column that rises evenly may be the time, so it is not passed over in silence."""
        for column in self._columns[:2]:
            with suppress(InputError):
                period = 1.0 if column in chosen else timebase(column.read(), column.where).period
                if round(period, 9) == 1:  # it numbers the rows
                    continue
                break
        else:
            return None
        if column.name:
            raise InputError(
                f'"{column.name}" looks like the time. Name it as the time, or call it t.'
            )
        return column

    def _choose(self, name: str, channels: int, chosen: Sequence[str | int]) -> list[Column]:
        if chosen:
            if len(chosen) != channels:
                raise InputError(
                    f"{name} has {channels} channels, and {len(chosen)} columns are named."
                )
            return [self._named(each) for each in chosen]
        matches = [
            [c for c in self._columns if _is(c, title)] for title in column_names(name, channels)
        ]
        if all(len(found) == 1 for found in matches):
            return [found[0] for found in matches]
        titled = any(column.name for column in self._columns)  # then pandas' index is no candidate
        others = [c for c in self._columns if c is not self._time and bool(c.name) == titled]
        if self._time is None and len(others) == channels + 1 and not any(c.name for c in others):
            self._time, *others = others
        wrong = any(_is(column, role) for column in others for role in _NEVER.get(name, ""))
        if len(others) != channels or wrong or name not in _NEVER:
            problem = "more than one" if any(len(found) > 1 for found in matches) else "no"
            raise InputError(
                f'it has {problem} column "{", ".join(column_names(name, channels))}". '
                f"Name the column to use, of: {self._listed(self._columns)}."
            )
        if others[0].name:
            self.notes.append(f"In {self._path.name}, {self._listed(others)} is taken as {name}.")
        return others

    def _named(self, name: str | int) -> Column:
        titled = [
            c
            for c in self._columns
            if _key(c.name) in (_key(str(name)), _key(units.split_title(str(name))[0]))
        ]
        if len(titled) == 1 and isinstance(name, str):
            return titled[0]
        if str(name).isdecimal() and 1 <= int(name) <= len(self._columns):
            return self._columns[int(name) - 1]
        problem = "more than one" if titled else "no"
        raise InputError(
            f'it has {problem} column "{name}". It has: {self._listed(self._columns)}.'
        )

    def _listed(self, columns: Sequence[Column]) -> str:
        return ", ".join(c.name[:40] or str(self._columns.index(c) + 1) for c in columns[:20])


def read_signal(
    path: str | Path,
    name: str,
    ts: float,
    channels: int = 1,
    samples: int | None = None,
    **layout: object,
) -> Signal:
    """The column `name` of any table file, in SI units at the period `ts`."""
    return Record(Path(path), convert(layout, Layout, "")).signal(name, ts, channels, samples)


def _key(title: str) -> str:
    return re.sub(r"[\s_-]", "", title.casefold())


def _is(column: Column, role: str) -> bool:
    stem, number = role.rstrip("0123456789"), role.lstrip("abcdefghijklmnopqrstuvwxyz_")
    return _key(column.name) in [_key(word) + number for word in (stem, *_SYNONYMS.get(stem, ()))]


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Each library has its own errors for a damaged file. They all become ours, with its name."""
    with located(path):
        try:
            check_size(path.stat().st_size, MAX_BYTES, "bytes")
            yield
        except InputError:
            raise
        except Exception as error:
            cause = getattr(error, "strerror", None) or f"it may be damaged ({describe(error)})"
            raise InputError(f"cannot be read: {cause}.") from error
