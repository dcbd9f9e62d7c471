"""Finding the table in rows of text: its titles, its units and its data."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hilctl.errors import InputError
from hilctl.tables import cells, units
from hilctl.tables.table import Column

COMMENT = re.compile(r"\s*(#|%|//)+\s*")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def at(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def is_comment(self) -> bool:
        first = self.cells[0]
        return first[:1] in "#%/" and bool(COMMENT.match(first)) and not first.startswith(_ERRORS)


_ERRORS = ("#N/A", "#VALUE", "#REF", "#DIV", "#NUM", "#NAME", "###")


def columns_of(rows: Sequence[Row], *, by_commas: bool = False) -> list[Column]:
    """`rows` leaves out the empty ones."""
    if len(rows) == 1 and len(rows[0].cells) > 3:  # a row vector
        rows = [Row(rows[0].line, [cell]) for cell in rows[0].cells]
    places = _numeric_places(rows)
    first = next(i for i, row in enumerate(rows) if _begins_data(rows, i, places))
    titles, unit_row = _heading(rows[:first], places)
    body = [r for r in rows[first:] if not r.is_comment and (not titles or r.cells != titles.cells)]
    while not cells.is_value(body[-1].at(places[0])) and not _is_damaged(body[-1], places):
        body.pop()  # a footer
    width = max(len(titles.cells), places[-1] + 1) if titles else None
    if (
        by_commas
        and titles
        and (longer := next((r for r in body if _overflows(r, len(titles.cells))), None))
    ):
        raise InputError(
            f"line {longer.line} has more values than line {titles.line} has titles. If its commas "
            "mark decimals, save the file with semicolons or tabs between the columns."
        )
    if len(places) == 1:
        _refuse_holes(rows[first:], body)

    lines = [row.line for row in body]
    sample = [row.at(i) for row in body[:: len(body) // 2000 + 1] for i in places]
    mark = cells.decimal_mark(sample)
    implied = _scope_time(titles, unit_row, body, places[0], lines)
    columns = []
    for index in range(width) if width else places:
        name, unit = units.split_title(_title(titles, index))
        below = _title(unit_row, index).strip("[]() ")
        if unit_row and unit and below not in ("", unit) and not _same_factor(unit, below):
            raise InputError(
                f'line {unit_row.line}: {name} is in "{below}", but its title says "{unit}".'
            )
        unit = below or unit
        if (index in places or name) and not (implied and index not in places[1:]):
            read = partial(_read, body, index, mark, name or f"column {index + 1}")
            columns.append(Column(name, read, unit, lines, implied))
    return columns


def _read(body: Sequence[Row], index: int, mark: str | None, name: str) -> np.ndarray:
    return cells.numbers(
        [row.at(index) for row in body], mark, name, lambda k: f"line {body[k].line}"
    )


def _same_factor(first: str, second: str) -> bool:
    both = [unit for unit in (first, second) if units.is_unit(unit) or unit == "-"]
    return len(both) == 2 and units.factor(first) == units.factor(second)


def _title(row: Row | None, index: int) -> str:
    text = row.at(index) if row else ""
    return text[match.end() :] if index == 0 and (match := COMMENT.match(text)) else text


def _numeric_places(rows: Sequence[Row]) -> tuple[int, ...]:
    """The columns that hold numbers in most rows."""
    late = rows[len(rows) // 3 :]
    patterns = Counter(
        tuple(i for i, cell in enumerate(row.cells) if cells.is_value(cell))
        for row in late[:: len(late) // 200 + 1]
        if not row.is_comment
    )
    del patterns[()]
    if not patterns:
        raise InputError("it holds no rows of numbers.")
    return max(patterns, key=lambda places: (patterns[places], len(places)))


def _is_heading(row: Row, places: Sequence[int]) -> bool:
    first = next((_title(row, i) for i in places if _title(row, i)), "")
    filled = sum(bool(_title(row, i)) for i in places)
    return (
        bool(first)
        and not cells.is_value(first)
        and filled >= max(len(places) - 1, min(len(places), 2))
    )


def _begins_data(rows: Sequence[Row], index: int, places: Sequence[int]) -> bool:
    """A damaged first row is data too, so that it is reported and not skipped."""
    row, values = rows[index], [cells.is_value(rows[index].at(i)) for i in places]
    if row.is_comment or not any(values):
        return False
    if all(values):
        return True
    follows_titles = index > 0 and _is_heading(rows[index - 1], places)
    next_is_whole = all(
        cells.is_value(after.at(i)) for after in rows[index + 1 : index + 2] for i in places
    )
    titled = follows_titles and not any(cells.is_value(rows[index - 1].at(i)) for i in places)
    return next_is_whole and (titled or values[0])


def _is_damaged(row: Row, places: Sequence[int]) -> bool:
    return not row.at(places[0]) or row.at(places[0]).startswith(_ERRORS)


def _overflows(row: Row, width: int) -> bool:
    return len(row.cells) > width and any(map(cells.is_value, row.cells[width:]))


def _heading(above: Sequence[Row], places: Sequence[int]) -> tuple[Row | None, Row | None]:
    """The row of titles, and the row of units under it."""
    candidates = [row for row in above if _is_heading(row, places) or _is_units(row, places)]
    whole = [row for row in candidates if len(row.cells) == places[-1] + 1]
    # A comment is the heading only if nothing else is, as numpy and MATLAB write it.
    plain = [row for row in candidates if not row.is_comment] or whole
    if whole and re.match(r"(t|time)\b", _title(whole[-1], places[0]), re.IGNORECASE):
        plain = [row for row in candidates if row.line <= whole[-1].line or not row.is_comment]
    if len(whole) > 1 and whole[-1] is candidates[-1] and whole[-2] is candidates[-2]:
        upper, lower = whole[-2:]
        timed = units.is_time_unit(_title(lower, places[0]).strip("[]() "))
        if _is_units(lower, places) or (
            timed and _title(upper, places[0]).lower() in ("t", "time")
        ):
            return upper, lower
    if len(plain) > 1 and _is_units(plain[-1], places):
        return plain[-2], plain[-1]
    if plain and _is_units(plain[-1], places) and len(places) > 1:
        return None, plain[-1]
    return plain[-1] if plain else _loose_titles(above, places), None


def _loose_titles(above: Sequence[Row], places: Sequence[int]) -> Row | None:
    """A last line such as "t [s] stage position [mm]", which is not separated as the data is."""
    text = " ".join(above[-1].cells).lstrip("#%/ ") if above else ""
    titles = [title.strip(" ,;") for title in re.findall(r"[^\[(]+[\[(][^\])]*[\])]", text)]
    if not any(units.is_unit(units.split_title(title)[1] or "") for title in titles):
        return None
    if len(titles) != places[-1] + 1:
        raise InputError(
            f"line {above[-1].line} names units, but not one for each column. Separate its "
            "titles as the numbers are."
        )
    return Row(above[-1].line, titles)


def _is_units(row: Row, places: Sequence[int]) -> bool:
    texts = [text for i in places if (text := _title(row, i))]
    bare = [text.strip("[]() ") for text in texts]
    return bool(texts) and (
        all(text[0] in "[(" and text[-1] in ")]" for text in texts)
        or all(units.is_unit(text) or text in ("-", "Sequence") for text in bare)
        or (units.is_time_unit(bare[0]) and bare[0].lower() in ("s", "ms", "us", "µs", "ns", "sec"))
    )


def _refuse_holes(rows: Sequence[Row], body: Sequence[Row]) -> None:
    steps = [(b.line - a.line, a.line) for a, b in pairwise(rows) if b.line <= body[-1].line]
    if steps and min(steps)[0] != max(steps)[0]:
        line = next(line for step, line in steps if step > min(steps)[0]) + 1
        raise InputError(
            f"line {line} is empty. With no time column, that may be a missing sample: "
            "fill it in or remove it."
        )


def _scope_time(
    titles: Row | None, unit_row: Row | None, body: Sequence[Row], index: int, lines: list[int]
) -> Column | None:
    """A Rigol oscilloscope numbers its samples, and gives their Start and Increment apart."""
    names = [title.lower() for title in titles.cells] if titles else []
    if not unit_row or not {"start", "increment"} <= set(names):
        return None
    start, step = (
        _read([unit_row], names.index(name), ".", name)[0] for name in ("start", "increment")
    )
    return Column(
        "t", lambda: start + step * _read(body, index, ".", "the sample's number"), "s", lines
    )
