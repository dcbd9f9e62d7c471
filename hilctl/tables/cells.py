"""Numbers as people and spreadsheets spell them."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from hilctl.errors import InputError
from hilctl.signals.signal import Array

_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([ed][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_GROUPS = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(\D|$))")
_CLOCK = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]|\d+ days? |\d+[./-]\w+[./-]\d+,? )?(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)"
    r"(Z|[+-]\d\d:?\d\d)?"
)
_SECONDS = re.compile(r" sec$")  # as MATLAB writes a timetable's times
_SIGNS = str.maketrans({"−": "-", "–": "-"})
# With the one mark, and with both.
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def is_value(cell: str) -> bool:
    return bool(
        _NUMBER.fullmatch(cell) or _NUMBER.fullmatch(_plain(cell)) or _CLOCK.fullmatch(cell)
    )


def decimal_mark(cells: Sequence[str]) -> str | None:
    """By the first cell that cannot be a whole number with a thousands separator."""
    for cell in map(_plain, cells):
        if _NUMBER.fullmatch(cell) and not _THOUSANDS.fullmatch(cell):
            marks = re.findall(r"[.,]", cell)
            if marks and marks.count(marks[-1]) == 1:
                return marks[-1]
    return None


def numbers(
    cells: Sequence[str], mark: str | None, name: str, where: Callable[[int], str]
) -> Array:
    """`mark` is the decimal mark, or None if the file does not show which it is."""
    if mark == "." and "_" not in "".join(cells):
        with suppress(ValueError):
            if np.isfinite(values := np.array(cells, dtype=float)).all():
                return values
    if cells and _CLOCK.fullmatch(cells[0]):
        return _clock(cells, name, where)
    values, other = np.empty(len(cells)), "." if mark == "," else ","
    # The other mark separates thousands only where some cell shows both.
    grouped = mark is not None and any(mark in cell and other in cell for cell in cells)
    for row, cell in enumerate(cells):
        text = _plain(cell)
        if mark and grouped and _GROUPED[mark].fullmatch(text):
            text = text.replace(other, "")
        if other in text and _NUMBER.fullmatch(text):
            raise InputError(
                f'{where(row)}: {name} is "{cell}", and it is ambiguous whether "{other}" marks '
                "decimals or thousands. Save the file with one decimal mark and no separators."
            )
        values[row] = np.nan
        if _NUMBER.fullmatch(text):
            with suppress(ValueError):
                values[row] = float(text.replace(",", ".").lower().replace("d", "e"))
        if not np.isfinite(values[row]):
            problem = f'is "{cell[:40]}", not a finite number' if cell else "is missing"
            raise InputError(f"{where(row)}: {name} {problem}.")
    return values


def _plain(cell: str) -> str:
    return _GROUPS.sub("", _SECONDS.sub("", cell).translate(_SIGNS))


def _clock(cells: Sequence[str], name: str, where: Callable[[int], str]) -> Array:
    """Seconds from the first day's midnight. A new date is the next day, however it is spelled."""
    seconds, dates = np.empty(len(cells)), dict[str | None, int]()
    for row, cell in enumerate(cells):
        if not (match := _CLOCK.fullmatch(cell)):
            raise InputError(f'{where(row)}: {name} is "{cell[:40]}", not a time.')
        date, hours, minutes, rest, _ = match.groups()
        whole = (dates.setdefault(date, len(dates)) * 24 + int(hours or 0)) * 60 + int(minutes)
        seconds[row] = 60 * whole + float(rest.replace(",", "."))
    return seconds
