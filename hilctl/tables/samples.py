"""A signal's rows as they are in the file, and which of them are its samples."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hilctl.errors import InputError
from hilctl.signals.signal import Array, Signal, check_length
from hilctl.tables.timebase import Timebase, timebase

_Rows = NDArray[np.intp]
_MARGINS = (16, 0)  # rows beyond the trial that a spline would like, and that it needs
_AT_REST = 20  # rows that must agree to a thousandth of the range
_LONGEST_GAP = 0.2  # of the span, for interpolation
_UNEVEN = (
    " To accept uneven times, interpolate (--interpolate). If only the stamps are wrong, take the "
    "rows as samples (--no-time)."
)


class Samples(NamedTuple):
    t: Array
    values: Signal
    base: Timebase
    longest_step: float | None = None  # if they are interpolated


@dataclass(frozen=True)
class Series:
    """Times and values in which NaN is a blank cell, and infinity one that `fault` explains."""

    t: Array
    values: Signal
    fault: Callable[[int], str]
    where: Callable[[int], str]

    @property
    def filled(self) -> _Rows:
        """A row with no value may be another signal's. If it was this one's, it leaves a gap."""
        return np.flatnonzero(~np.isnan(self.values).all(axis=1))

    def samples(
        self, start: float | None, duration: float | None, interpolate: bool, ts: float | None
    ) -> Samples:
        """All of them if they are sound, and otherwise those of the trial."""
        if not len(self.filled):
            raise InputError(self.fault(0))
        stretches = [*self._stretches(start, duration)]
        if not interpolate:
            for rows in stretches[:-1]:
                with suppress(InputError):
                    return self._even(rows)
            return self._even(stretches[-1])
        for rows in stretches[:2]:
            with suppress(InputError):
                return self._even(rows)
        for rows in stretches[1:-1]:
            with suppress(InputError):
                return self._interpolated(rows, start, ts)
        return self._interpolated(stretches[-1], start, ts)

    def held(self, end: float, ts: float) -> "Series | None":
        """With its last value in the blank cells up to `end`, if they are few and it is at rest.

        An oscilloscope leaves the last points of its screen blank.
        """
        rows = self.filled
        if len(rows) < _AT_REST or not end - 2.01 * ts <= self.t[rows[-1]] < end - 0.01 * ts:
            return None
        blank = np.arange(rows[-1] + 1, len(self.t))
        values = self.values[rows]
        if not (len(blank) and self.t[-1] >= end - 0.01 * ts and np.isfinite(values).all()):
            return None
        if np.any(np.ptp(values[-_AT_REST:], axis=0) > 1e-3 * np.ptp(values, axis=0)):
            return None
        filled = self.values.copy()
        filled[blank] = values[-1]
        return replace(self, values=filled)

    def refuse_blank_ends(self, period: float, *, first: bool, last: bool) -> None:
        timed, filled = np.flatnonzero(np.isfinite(self.t)), self.filled
        if first and self.t[filled[0]] - self.t[timed[0]] > 0.9 * period:
            raise InputError(
                f"{self.fault(int(timed[0]))} If the trial begins later, give the start (--start)."
            )
        beyond = timed[timed > filled[-1]]
        if last and len(beyond) and self.t[beyond[-1]] - self.t[filled[-1]] > 0.9 * period:
            raise InputError(self.fault(int(beyond[0])))

    def _stretches(self, start: float | None, duration: float | None) -> Iterator[_Rows]:
        rows = self.filled
        yield rows
        timed = np.flatnonzero(np.isfinite(self.t[rows]))
        t = self.t[rows[timed]]
        # Where the time steps back, the file may hold several trials.
        if len(t) < 2 or np.any(np.diff(t) < 0):
            return
        slack = 0.01 * float(np.median(np.diff(t)))
        first, last = 0, len(rows) - 1
        if start is not None and start + slack >= t[0]:
            first = timed[np.searchsorted(t, start + slack, "right") - 1]
        if duration is not None:
            end = (t[0] if start is None else start) + duration - slack
            last = timed[np.searchsorted(t, end)] if end <= t[-1] else last
        for margin in _MARGINS:
            yield rows[max(first - margin, 0) : last + margin + 1]

    def sound(self, rows: _Rows) -> tuple[Array, Signal]:
        t, values = self.t[rows], self.values[rows]
        if len(bad := rows[~(np.isfinite(t) & np.isfinite(values).all(axis=1))]):
            raise InputError(self.fault(int(bad[0])))
        return t, values

    def _even(self, rows: _Rows) -> Samples:
        t, values = self.sound(rows)
        steps = np.diff(t)
        if len(skips := np.flatnonzero(np.diff(rows) > 1)):
            holes = skips[steps[skips] > 1.45 * np.median(steps)]
            if len(holes):
                raise InputError(self.fault(int(rows[holes[0]]) + 1))
        if _takes_turns(t, values):
            raise InputError(
                f"{self.where(rows[np.argmax(steps == 0) + 1])}: the time repeats, and the rows "
                "seem to belong to several signals in turn. Give each signal a column of its own."
            )
        try:
            return Samples(t, values, timebase(t, lambda k: self.where(rows[k])))
        except InputError as error:
            if len(t) < 2:
                raise
            kept = _without_repeats(t, values)
            with suppress(InputError):
                return Samples(t[kept], values[kept], timebase(t[kept], str))
            raise InputError(f"{error}{_advice(steps)}") from None

    def _interpolated(self, rows: _Rows, start: float | None, ts: float | None) -> Samples:
        from scipy.interpolate import PchipInterpolator

        t, values = self.sound(rows)
        steps = np.diff(t)
        if len(t) < 2 or _advice(steps) != _UNEVEN:
            return self._even(rows)
        kept = np.append(steps > 0, True)  # of a simulator's two rows at an event, the later
        longest, span = float(steps.max()), t[-1] - t[0]
        if longest > _LONGEST_GAP * span:
            raise InputError(
                f"{self.where(rows[steps.argmax() + 1])}: the time has a gap of {longest:.3g} s "
                f"in {span:.3g} s, which is too long to interpolate."
            )
        period = ts or max(float(np.median(steps[steps > 0])), span / (10 * len(t)))
        first = t[0] if start is None or ts is None else max(start, t[0])
        check_length(count := np.floor((t[-1] - first) / period + 0.01) + 1, "it")
        even = period * np.arange(max(count, 1))
        # Unlike a spline, this does not overshoot where a long step follows short ones.
        curve = PchipInterpolator(t[kept] - first, values[kept])
        return Samples(first + even, curve(even), Timebase(float(first), period, 0.0), longest)


def _takes_turns(t: Array, values: Signal) -> bool:
    """Under coarse stamps, one signal's rows are still most like their neighbours."""
    each = round(len(t) / (1 + np.count_nonzero(np.diff(t))))
    if not 1 < each < len(t) / 4:
        return False
    apart = np.abs(values[each:] - values[:-each]).mean()
    return bool(np.abs(np.diff(values, axis=0)).mean() > 2 * apart)


def _without_repeats(t: Array, values: Signal) -> _Rows:
    """Leave out rows that say nothing new, and the pair that a simulator adds at an event."""
    steps = np.diff(t)
    if np.any(steps < 0) or not steps.any():
        return np.arange(len(t))
    times, which, counts = np.unique(t, return_inverse=True, return_counts=True)
    between = np.zeros(len(times), dtype=bool)
    between[1:-1] = times[2:] - times[:-2] < 1.01 * np.median(np.diff(times))
    repeated = np.append(False, (steps == 0) & (values[1:] == values[:-1]).all(axis=1))
    return np.flatnonzero(~(repeated | (between & (counts > 1))[which]))


def _advice(steps: Array) -> str:
    if np.any(steps < 0):
        return " If it holds several recordings, save the trial's alone."
    if np.mean(steps == 0) > 0.3:
        return (
            " Its times repeat. If its rows belong to several signals, give each a column. If only "
            "the stamps are coarse, take the rows as samples (--no-time)."
        )
    return _UNEVEN
