"""The one reader of references, measurements and records."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hilctl.errors import InputError, describe, located
from hilctl.settings import convert
from hilctl.signals.signal import Array, Signal, as_signal
from hilctl.tables import units
from hilctl.tables.choosing import Choice
from hilctl.tables.formats import load_columns
from hilctl.tables.samples import Samples, Series
from hilctl.tables.table import MAX_BYTES, Column, Scan, check_size
from hilctl.tables.timebase import Timebase, resampled

SAY_UNIT = 'Put their unit in the title, as in "t [ms]", or give the time unit (--time-unit).'
# SCPI instruments write 9.9E+37 for a value out of range, and others the largest float.
_OVERRANGE = 9e37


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
    """A table file. `taken` says what was read, and `notes` what was not obvious about it."""

    def __init__(self, path: Path, layout: Layout) -> None:
        self._path, self._layout = path, layout
        self.notes: list[str] = []
        self.taken: list[str] = []
        # Whether a signal's column was neither titled as that signal nor named by the user.
        self.has_guessed = False
        self._time: Column | None = None
        self._samples: Samples | None = None
        with reading(path):
            columns = load_columns(path, layout.sheet)
            if not columns:
                raise InputError("it holds no column of numbers.")
            self._choice = Choice(columns, layout.time)

    def values(
        self,
        name: str,
        channels: int = 1,
        chosen: Sequence[str | int] = (),
        unit: str | None = None,
    ) -> Signal:
        """In SI units, at the file's own rate."""
        with located(self._path):
            found, source = self._read(name, channels, chosen, unit)
            if not isinstance(found, Series):
                self.taken.append(f"{source}, {len(found)} rows with no time.")
                return found
            self._samples = samples = found.samples(None, None, self._layout.interpolate, None)
            ends_count = self._layout.align is None
            found.refuse_blank_ends(samples.base.period, first=ends_count, last=ends_count)
        self._report(source, found, samples, samples.t[0], samples.t[-1])
        return samples.values

    def rows(self, name: str) -> tuple[Array | None, Signal]:
        """The times and the values of every row, however they are spaced."""
        with located(self._path):
            found, _ = self._read(name, 1, (), None)
            return (
                found.sound(np.arange(len(found.t))) if isinstance(found, Series) else (None, found)
            )

    def channels(self, name: str) -> int:
        """How many columns are called name1, name2 and so on. One called `name` counts alone."""
        return self._choice.channels(name)

    @property
    def time_has_unit(self) -> bool:
        return bool(self._layout.time_unit or (self._time and self._time.unit))

    def times(self) -> Array | None:
        """Of the values that were last read."""
        return self._samples.t if self._samples else None

    def timebase(self) -> Timebase | None:
        return self._samples.base if self._samples else None

    def signal(self, name: str, ts: float, channels: int, samples: int | None = None) -> Signal:
        """At the period `ts`: `samples` of them, or all that there are."""
        start = self._layout.start
        with located(self._path):
            found, source = self._read(name, channels, (), None)
            if not isinstance(found, Series):
                self.taken.append(f"{source}, {len(found)} rows taken to be at {1 / ts:g} Hz.")
                if start:
                    self._note(f"In {self._path.name}, the start is ignored: it has no time.")
                return as_signal(found, f"with no time column, {name}", samples)
            t = found.t[found.filled]
            t = t[np.isfinite(t)]
            if len(t) > 1:
                self._check_times(t, ts, samples)
            duration = None if samples is None else (samples - 1) * ts
            end = (
                None
                if duration is None or not len(t)
                else duration + (t[0] if start is None else start)
            )
            if end is not None and (held := found.held(end, ts)):
                found = held
                self._note(f"{self._path.name} ends in blank cells, so its last value is held.")
            self._samples = even = found.samples(start, duration, self._layout.interpolate, ts)
            step = _step(t)
            found.refuse_blank_ends(step, first=start is None, last=samples is None)
            start = even.base.start if start is None else start
            signal = resampled(even.values, even.base, ts, samples, start)
        self._report(source, found, even, start, start + (len(signal) - 1) * ts)
        if abs(even.base.period / ts - 1) > 0.01:
            self._note(f"{self._path.name} is resampled from {even.base.period:g} s to {ts:g} s.")
        if samples and (spare := t[-1] - start - samples * ts) > 1.001 * ts:
            self._note(f"The last {spare:.3g} s of {self._path.name} are past the trial's end.")
        return as_signal(signal, name)

    def _check_times(self, t: Array, ts: float, samples: int | None) -> None:
        step = _step(t)
        if (
            samples
            and self._time
            and self._time.doubt
            and abs(step / ts - 1) > 1e-4
            and abs(step * len(t) - samples * ts) > 2 * max(step, ts)
        ):
            raise InputError(
                f"{self._time.doubt}. Save the times as t, or take the rows as samples (--no-time)."
            )
        if not self.time_has_unit and (
            step > 30 * ts
            or (round(step, 9) == 1 != ts)
            or step * len(t) > 100 * ts * (samples or np.inf)
        ):
            raise InputError(f"its times are {step:g} apart, and the plant's {ts:g} s. {SAY_UNIT}")
        if samples and step > samples * ts / 4 and len(t) >= samples:
            raise InputError(
                f"its times are {step:g} s apart, and the trial lasts {(samples - 1) * ts:g} s. "
                "Give their unit (--time-unit), or take the rows as samples (--no-time)."
            )
        if self._layout.start is not None or t[0] > -0.5 * step:
            return
        if samples and t[0] < -1.001 * step and t[-1] >= (samples - 1.5) * ts:
            raise InputError(
                f"it runs from {t[0]:g} to {t[-1]:g} s, so the trial may begin at its "
                "first sample or at 0. Give the start (--start)."
            )
        self._note(
            f"{self._path.name} begins before 0, at {t[0]:g} s, and that is taken as the trial's "
            "start. If it is not, give the start (--start)."
        )

    def _read(
        self, name: str, channels: int, chosen: Sequence[str | int], unit: str | None
    ) -> tuple[Series | Signal, str]:
        """The rows of a signal, with their times if it has any, and where they come from."""
        columns, inferred = self._choice.signal(name, channels, chosen or self._layout.columns)
        listed, given = self._choice.listed(columns), unit or self._layout.unit
        self.has_guessed |= inferred
        if inferred and columns[0].name:
            self._note(f"In {self._path.name}, {listed} is taken as {name}.")
        scans = [_scaled(column, given, "unit") for column in columns]
        if len(lengths := {len(scan.values) for scan in scans}) > 1:
            raise InputError(f"its columns differ in length: {sorted(lengths)}.")
        stated = dict.fromkeys(_unit_in_words(column, given) for column in columns)
        source = f"{name} is column {listed} of {self._path.name}, {' and '.join(stated)}"
        self._time = self._samples = None
        times = [] if self._layout.no_time else self._times(columns)
        for part in (*columns, self._time, *scans, *times):
            if part and part.warning:
                self._note(f"In {self._path.name}, {part.warning}.")
        if not self._time:
            return np.column_stack([scan.whole() for scan in scans]), source
        if len(times[0].values) not in lengths:
            raise InputError(f"it has {len(times[0].values)} times for {min(lengths)} values.")

        def fault(row: int) -> str:
            return next(s for s in (*scans, times[0]) if not np.isfinite(s.values[row])).fault(row)

        values = np.column_stack([scan.values for scan in scans])
        return Series(times[0].values, values, fault, self._time.where), source

    def _times(self, columns: Sequence[Column]) -> list[Scan]:
        by_stated = {column.time: column for column in columns}
        found = [time for c in by_stated.values() if (time := self._choice.time(c, columns))]
        scans = [_scaled(time, self._layout.time_unit, "time unit") for time in found]
        for scan in scans[1:]:
            first, other = scans[0].values, scan.values
            slack = 0.1 * _step(first[np.isfinite(first)])
            if len(other) != len(first) or np.any(np.abs(other - first) > slack):
                raise InputError(
                    f"{self._choice.listed(columns)} are not sampled at the same times. "
                    "Name the time that holds for all of them (--time)."
                )
        self._time = next(iter(found), None)
        if self._time and self._time.doubt:
            self._note(f"In {self._path.name}, {self._time.doubt}.")
        return scans

    def _report(self, source: str, found: Series, even: Samples, start: float, end: float) -> None:
        rate = f"{1 / even.base.period:.6g} Hz"
        if even.longest_step:
            t = found.t[found.filled]
            rate = f"about {1 / _step(t[np.isfinite(t)]):.3g} Hz"
            self._note(
                f"{self._path.name} is interpolated over steps of up to {even.longest_step:.3g} s."
            )
        first, last = (f"{round(float(time), 6):.16g}" for time in (start, end))
        self.taken.append(f"{source}, at {rate}, from {first} to {last} s.")

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def _step(t: Array) -> float:
    """The usual one, or the mean where the times are too coarse to have one."""
    if len(t) < 2:
        return 0.0
    return float(np.median(np.diff(t)) or (t[-1] - t[0]) / (len(t) - 1))


def _unit_in_words(column: Column, given: str | float | None) -> str:
    if given is None:
        return f"in {units.meant(column.unit, column.name)}" if column.unit else "taken to be in SI"
    words = f"in {given}" if units.is_unit(str(given)) else f"times {given}"
    overruled = column.unit and not units.same(column.unit, str(given))
    return f"{words}, where the file says {column.unit}" if overruled else words


def _scaled(column: Column, given: str | float | None, option: str) -> Scan:
    name = column.name or "a column"
    unit = units.meant(column.unit or "1", column.name) if given is None else str(given)
    try:
        size = units.factor(units.meant(unit, column.name) if unit == "g" else unit)
    except InputError as error:
        flag = option.replace(" ", "-")
        raise InputError(
            f"{name}: {error}. Give the {option} (--{flag}), or its factor to SI."
        ) from None
    raw = column.scan() if column.scan else Scan(column.read(), column.where)

    def fault(row: int) -> str:
        if not np.isfinite(raw.values[row]):
            return raw.fault(row)
        return (
            f"{column.where(row)}: {name} is {raw.values[row]:g}, an instrument's code for a value "
            "out of range. Widen the range, and measure again."
        )

    values = np.where(np.abs(raw.values) >= _OVERRANGE, np.inf, raw.values)
    # Dividing by 1000 undoes a multiplication by it more often than multiplying by 0.001 does.
    whole = 0 < size < 1 and abs(1 / size - round(1 / size)) < 1e-6
    return Scan(values / round(1 / size) if whole else values * size, fault, raw.warning)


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
