"""Numbers as people and spreadsheets spell them."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from hilctl.signals.signal import Array
from hilctl.tables import units
from hilctl.tables.table import Scan

_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([ed][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_GROUPS = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(\D|$))")
_CLOCK = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]|\d+ days? |\d+[./-]\w+[./-]\d+,? )?(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)"
    r"(Z|[+-]\d\d:?\d\d)?"
)
_SECONDS = re.compile(r" sec$")  # as MATLAB writes a timetable's times
_QUANTITY = re.compile(r"([+\-−]?[\d.,]*\d(?:[eE][+-]?\d+)?)\s*([^\d\s.,:+-]\S*)")
_SIGNS = str.maketrans({"−": "-", "–": "-", "－": "-", "．": "."})
_ACCOUNTED = re.compile(r"\((\d[\d.,]*[.,]\d+)\)|(\d[\d.,]*)-")  # (1.5) and 1.5- are negative
_ROUND_DIGITS, _LOST_DIGITS = 3, 4
_RECENT = 50  # samples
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


def quantity(cell: str) -> tuple[str, str] | None:
    """The number and the unit of "0.5 mm"."""
    match = None if _NUMBER.fullmatch(cell) else _QUANTITY.fullmatch(cell)
    return (match[1], match[2]) if match and units.is_unit_or_count(match[2]) else None


def decimal_mark(cells: Sequence[str]) -> str | None:
    """By the first cell that cannot be a whole number with a thousands separator."""
    for cell in map(_plain, cells):
        if _NUMBER.fullmatch(cell) and not _THOUSANDS.fullmatch(cell):
            marks = re.findall(r"[.,]", cell)
            if marks and marks.count(marks[-1]) == 1:
                return marks[-1]
    return None


def scan(cells: Sequence[str], mark: str | None, name: str, where: Callable[[int], str]) -> Scan:
    """`mark` is the decimal mark, or None if the file does not show which it is."""
    other = "." if mark == "," else ","
    timed = bool(cells and _CLOCK.fullmatch(cells[0]))

    def fault(row: int) -> str:
        cell = cells[row]
        if not cell:
            return f"{where(row)}: {name} is missing."
        if other in cell and _NUMBER.fullmatch(_plain(cell)):
            return (
                f'{where(row)}: {name} is "{cell}", and it is ambiguous whether "{other}" marks '
                "decimals or thousands. Save the file with one decimal mark and no separators."
            )
        kind = "time" if timed else "finite number"
        return f'{where(row)}: {name} is "{cell[:40]}", not a {kind}.'

    if mark == "." and "_" not in "".join(cells):
        with suppress(ValueError):
            values = np.array(cells, dtype=float)
            return Scan(np.where(np.isfinite(values), values, np.inf), fault)
    if timed:
        return Scan(_clock(cells), fault)
    grouped = mark is not None and _shows_thousands(cells, mark, other)

    def number(cell: str) -> float:
        text = _plain(cell)
        if mark and grouped and _GROUPED[mark].fullmatch(text):
            text = text.replace(other, "")
        if other not in text and _NUMBER.fullmatch(text) and "n" not in text.lower():
            with suppress(ValueError):
                return float(text.replace(",", ".").lower().replace("d", "e"))
        return np.inf

    return Scan(np.array([number(cell) if cell else np.nan for cell in cells]), fault)


def _shows_thousands(cells: Sequence[str], mark: str, other: str) -> bool:
    """Some cell has both marks, or whole numbers gain the other one as they pass 999."""
    if any(mark in cell for cell in cells):
        return any(mark in cell and other in cell for cell in cells)
    marked = [cell for cell in cells if other in cell]
    return (
        len(marked) > 2
        and all(map(_GROUPED[mark].fullmatch, marked))
        and any(re.fullmatch(r"-?[1-9]\d\d", cell) for cell in cells)
    )


def is_cut(cells: Sequence[str], values: Array) -> bool:
    """Whether the last cell, which no line end follows, has lost digits."""
    if len(cells) < 8 or not np.isfinite(values[-8:]).all():
        return False
    *shapes, last = (re.sub(r"\d", "0", re.sub(r"^[+-]?\d*|[+-]", "", c)) for c in cells[-20:])
    if len(last) >= len(shapes[-1]):
        return False
    steps = np.abs(np.diff(values[np.isfinite(values)]))
    fixed = len(set(shapes)) == 1 and (any(map(is_padded, cells[-200:-1])) or "e" in shapes[0])
    return fixed or bool(steps[-1] > 5 * steps[:-1].max() > 0)


def may_be_cut(cells: Sequence[str], values: Array) -> bool:
    """The same on weaker evidence, which is enough for a warning but not for a refusal."""
    if len(cells) < 8 or not np.isfinite(values[-8:]).all() or cells[-1] in cells[-3:-1]:
        return False
    *before, last = (len(cell.lstrip("+-")) for cell in cells[-6:])
    if last >= np.median(before):
        return False
    return _has_few_digits(cells) or _ends_in_jump(values[np.isfinite(values)])


def _has_few_digits(cells: Sequence[str]) -> bool:
    """The last has far fewer than the others, and yet is no round number such as a move ends on."""
    mantissas = (re.split("[eEdD]", cell)[0] for cell in cells[-20:])
    *before, last = (len(re.sub(r"\D", "", mantissa).lstrip("0")) for mantissa in mantissas)
    return _ROUND_DIGITS < last <= float(np.percentile(before, 25)) - _LOST_DIGITS


def _ends_in_jump(values: Array) -> bool:
    """Noise hides a jump least in the first difference, and smooth motion in a higher one."""
    for order in (1, 2, 3):
        changes = np.abs(np.diff(values, order))
        # A signal at rest shows nothing of what is usual for it.
        usual = changes[-_RECENT:-1].max() or changes[:-1].max()
        if changes[-1] > 2 * usual + 1e-12 * np.abs(values).max():
            return True
    return False


def is_padded(cell: str) -> bool:
    """A program that writes 0.50 or 1.0 does not write a bare 0."""
    return bool(re.fullmatch(r"[+-]?\d*[.,]\d*0([eE][+-]?\d+)?", cell))


def _plain(cell: str) -> str:
    if match := _ACCOUNTED.fullmatch(cell):
        return f"-{match[1] or match[2]}"
    return _GROUPS.sub("", _SECONDS.sub("", cell).translate(_SIGNS))


def _clock(cells: Sequence[str]) -> Array:
    """Seconds from the first day's midnight. A new date is the next day, however it is spelled."""
    seconds, dates = np.empty(len(cells)), dict[str | None, int]()
    for row, cell in enumerate(cells):
        if not (match := _CLOCK.fullmatch(cell)):
            seconds[row] = np.inf if cell else np.nan
            continue
        date, hours, minutes, rest, _ = match.groups()
        whole = (dates.setdefault(date, len(dates)) * 24 + int(hours or 0)) * 60 + int(minutes)
        seconds[row] = 60 * whole + float(rest.replace(",", "."))
    return seconds
