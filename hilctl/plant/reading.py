"""A trial's output, from a file that a machine has recorded."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hilctl.errors import InputError, located
from hilctl.plant.alignment import ALTERNATIVES, Known, align
from hilctl.plant.asked import Asked
from hilctl.signals.signal import Signal, column_names
from hilctl.tables.reading import SAY_UNIT, Layout, Record
from hilctl.tables.timebase import Timebase

_TITLED = {
    "u": re.compile(r"(u|input|feedforward)\d*\b", re.IGNORECASE),
    "r": re.compile(r"(r|ref|reference|setpoint)\d*\b", re.IGNORECASE),
}
_OVERHANG = 0.1  # samples by which a trial may stick out of its recording
_MOST_SLOWER = 30  # a recorder that seems slower than this has its times in another unit


@dataclass(frozen=True)
class Reading:
    """`y` and `notes` are for `Run.tell`, and `taken` tells the operator what was read."""

    y: Signal
    notes: list[str]
    taken: list[str]
    # All of the output at the file's own rate, if it can be read.
    recorded: Signal | None
    is_guess: bool


def read_output(path: Path, layout: Layout, asked: Asked) -> Reading:
    """Read the output, and find the trial in it. A periodic task takes all that there is."""
    samples, channels = asked.reference.shape
    record = Record(path, layout)
    if layout.align is not None:
        return _aligned(asked, path, layout, record, record.values("y", channels))
    y = record.signal("y", asked.ts, channels, None if asked.periodic else samples)
    reading = Reading(y, [*record.notes], [*record.taken], None, record.has_guessed)
    with suppress(InputError):  # the file may be damaged outside the trial
        reading = replace(reading, recorded=record.values("y", channels))
    return reading


def _aligned(asked: Asked, path: Path, layout: Layout, record: Record, recorded: Signal) -> Reading:
    if layout.start is not None:
        raise InputError("--align finds the start, so give only one of --align and --start.")
    column, ts, samples = layout.align or 0, asked.ts, len(asked.reference)
    base = _timebase(record, ts)
    # The output's unit is not this column's, and some formats give each signal its own times.
    other = Record(path, replace(layout, columns=[column], unit=None))
    marker, marker_base = other.values("--align")[:, 0], _timebase(other, ts)
    with located(path), located(f'the column "{column}"'):
        if any(np.array_equal(marker, each) for each in recorded.T):
            raise InputError("it is the output itself. Align on the recorded input or reference.")
        if np.ptp(marker) == 0:
            raise InputError(f"it does not fix the time, since it is constant. {ALTERNATIVES}")
        candidates = _candidates(asked, str(column))
        found = align(marker, marker_base.period / ts, candidates, asked.periodic)
    start = marker_base.start + found.place * ts
    with located(path):
        y = _cut(recorded, base, start, ts, found.periods * samples, found.doubt)
    where = f"The trial begins at {start:.9g} s in {path.name}, ± {found.doubt:.1g} samples"
    notes = [*record.notes, f'{where}, where "{column}" matches {found.name}.']
    return Reading(y, notes, [*record.taken, *other.taken], recorded, record.has_guessed)


def _timebase(record: Record, ts: float) -> Timebase:
    if (base := record.timebase()) is None:
        return Timebase(0.0, ts, 0.0)
    if not record.time_has_unit and (
        base.period > _MOST_SLOWER * ts or round(base.period, 9) == 1 != ts
    ):
        raise InputError(f"the times are {base.period:g} apart, not {ts:g} s. {SAY_UNIT}")
    return base


def _candidates(asked: Asked, title: str) -> list[Known]:
    """Each channel of the input and the reference, but for those that the title rules out."""
    u, r, earlier = asked.u, asked.reference, asked.earlier
    known = []
    if not _TITLED["r"].match(title):
        for k, name in enumerate(column_names("u", u.shape[1])):
            old = {trial: signals["u"][:, k] for trial, signals in earlier.items()}
            known.append(Known(f"the input {name}", u[:, k], old))
    if not _TITLED["u"].match(title):
        for k, name in enumerate(column_names("r", r.shape[1])):
            known.append(Known(f"the reference {name}", r[:, k], {}))
    return known


def _cut(
    values: Signal, base: Timebase, start: float, ts: float, samples: int, doubt: float
) -> Signal:
    """Unlike a start that someone typed, this one is not rounded by more than its own doubt."""
    from scipy.interpolate import CubicSpline

    ratio, first = ts / base.period, (start - base.start) / base.period
    if abs(first - round(first)) <= max(2 * doubt, 1e-4) * ratio:
        first = round(first)
    places = first + ratio * np.arange(samples)
    early, late = -places[0] / ratio, (places[-1] - len(values) + 1) / ratio
    if max(early, late) > _OVERHANG + 2 * doubt:
        side = "start" if early > late else "end"
        raise InputError(
            f"it lacks {max(early, late) * ts:.3g} s at the trial's {side}. Record for longer."
        )
    return CubicSpline(np.arange(len(values)), values)(places.clip(0, len(values) - 1))
