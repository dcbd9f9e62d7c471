"""Finding the table in rows of text, and listing its columns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from hilctl.errors import InputError
from hilctl.tables import cells, controllers, dialects, heading, preamble, units
from hilctl.tables.rows import ERRORS, Row, decimal_mark, scanned, spread
from hilctl.tables.table import Column, Scan

__all__ = ["Row", "columns_of"]

_NO_VALUES = ("n/a", "na", "ovf", "overflow", "null", "none")
_LABELS = ("signal", "name", "channel", "variable", "topic", "tag", "sensor", "axis")


def columns_of(
    rows: Sequence[Row], *, by_commas: bool = False, open_line: int | None = None
) -> list[Column]:
    """`rows` leaves out the empty ones. `open_line` is a last line with no line end."""
    if special := controllers.columns_of(rows, open_line) or dialects.sideways(rows):
        return special
    if len(rows) == 1 and len(rows[0].cells) > 3:  # a row vector
        rows = [Row(rows[0].line, [cell]) for cell in rows[0].cells]
    rows, suffixes = _without_suffixes(rows)
    places = _numeric_places(rows)
    first = _first_data(rows, places)
    titles, unit_row = heading.find(rows[:first], places)
    body = _body(rows[first:], titles, places)
    mark = decimal_mark(body, places)
    numbered = not heading.adjoins(titles, unit_row, body) and heading.numbered_titles(body, mark)
    if numbered:
        body = body[1:]
    elif not titles and first and _has_numbered_index(top := rows[first - 1], body):
        titles = Row(top.line, [cell and f"column {cell}" for cell in top.cells])
    if by_commas and titles:
        _refuse_overflow(body, titles)

    lines = [row.line for row in body]
    above = [row for row in rows[:first] if row is not unit_row]
    counted = dialects.rigol_time(titles, unit_row, body, places[0])
    time = counted or dialects.ros_time(body, places) or preamble.time(above, lines)
    names = preamble.names(above)
    if names:
        titles = unit_row = None
    texts = _text_places(body, places)
    _refuse_turns(body, titles, texts, places)
    columns: dict[int, Column] = {}
    indices = range(max(len(titles.cells), places[-1] + 1)) if titles else places
    headings = {index: names.get(index) or heading.title(titles, index) for index in indices}
    beside = [*headings.values()]
    for index, title in headings.items():
        below = heading.title(unit_row, index).strip("[]() ")
        each = _units_by_row(body, index, suffixes, titles, texts, places)
        usual = Counter(each).most_common(1)[0][0] if each else ""
        name, unit = units.split_title(title, stated=[usual, below], beside=beside)
        if not (index in places or name) or (counted and index not in places[1:]):
            continue
        label = name or f"column {index + 1}"
        source = partial(dialects.scan_to_end, body, index, mark, label, open_line)
        if each:
            source = partial(_in_one_unit, source, each, usual, label, lines)
        columns[index] = scanned(
            name,
            source,
            unit=unit,
            lines=lines,
            time=time,
            aliases=(title, below),
            numbers=(len(columns) + 1 + sum(i < index and i not in columns for i in texts),),
            position=index + 1,
            is_text=index in texts or (index not in places and "=" in title),
        )
    listed = preamble.with_units([*columns.values()], [row for row in above if row is not titles])
    if numbered is False:
        return listed
    taken = "the titles that pandas writes" if numbered else "a sample, but may be pandas' titles"
    return [replace(c, warning=f"line {rows[first].line} is taken as {taken}") for c in listed]


def _without_suffixes(rows: Sequence[Row]) -> tuple[Sequence[Row], dict[int, dict[int, str]]]:
    """The rows with "0.5" for "0.5 mm", and those units by column and line."""
    late = spread(rows[len(rows) // 3 :], 30)
    found = Counter(i for row in late for i, cell in enumerate(row.cells) if cells.quantity(cell))
    suffixes: dict[int, dict[int, str]] = {i: {} for i, n in found.items() if 2 * n > len(late)}
    if not suffixes:
        return rows, {}
    bare = [Row(row.line, [*row.cells]) for row in rows]
    for index, by_line in suffixes.items():
        for row in bare:
            if parts := cells.quantity(row.at(index)):
                row.cells[index], by_line[row.line] = parts
    return bare, suffixes


def _units_by_row(
    body: Sequence[Row],
    index: int,
    suffixes: dict[int, dict[int, str]],
    titles: Row | None,
    texts: Sequence[int],
    places: Sequence[int],
) -> list[str] | None:
    """From the cells themselves, or from a column of units."""
    if index in suffixes:
        return [suffixes[index].get(row.line, "") for row in body]
    for text in texts:
        title = heading.title(titles, text).lower()
        titled = title.endswith(("unit", "units", "einheit"))
        before = [i for i in places if i < text]
        # In "t, unit, value" it is the value's.
        owner = before[-1] if before and (len(before) > 1 or text > places[-1]) else places[-1]
        untitled = not title and all(units.is_unit_or_count(r.at(text)) for r in spread(body, 20))
        if (titled and index == owner) or (untitled and index == text - 1):
            return [row.at(text) for row in body]
    return None


def _in_one_unit(
    source: "partial[Scan]", each: Sequence[str], unit: str, name: str, lines: Sequence[int]
) -> Scan:
    found, sizes = source(), {unit: 1.0}
    for other in set(each) - {unit}:
        # A prefix may change from row to row, but not the quantity.
        alike = other[-1:] == unit[-1:] and all(map(units.is_unit, (other, unit)))
        if other == each[-1] and unit.startswith(other):  # the file may be cut off, as "mm" to "m"
            alike = alike and other in each[:-1]
        sizes[other] = units.factor(other) / units.factor(unit) if alike else np.inf
    size = np.array([sizes[other] for other in each])
    odd = np.isinf(size) & np.isfinite(found.values)

    def fault(row: int) -> str:
        unlike = f'line {lines[row]}: {name} is not in "{unit}", as the other rows are.'
        return unlike if odd[row] else found.fault(row)

    values = np.where(odd, np.inf, found.values * np.where(np.isinf(size), 1, size))
    return Scan(values, fault, found.warning)


def _numeric_places(rows: Sequence[Row]) -> tuple[int, ...]:
    """The columns that hold numbers in most rows."""
    late = rows[len(rows) // 3 :]
    patterns = Counter(
        tuple(i for i, cell in enumerate(row.cells) if cells.is_value(cell))
        for row in spread(late)
        if not row.is_comment
    )
    del patterns[()]
    if not patterns:
        raise InputError("it holds no rows of numbers.")
    return max(patterns, key=lambda places: (patterns[places], len(places)))


def _text_places(body: Sequence[Row], places: Sequence[int]) -> list[int]:
    sample = spread(body)
    filled = {i for row in sample for i, cell in enumerate(row.cells) if cell} - {*places}
    return [i for i in sorted(filled) if not any(cells.is_value(row.at(i)) for row in sample)]


def _first_data(rows: Sequence[Row], places: Sequence[int]) -> int:
    first = next(i for i in range(len(rows)) if _begins_data(rows, i, places))
    while first and _is_sparse(rows[first - 1], places):
        first -= 1
    return first


def _is_sparse(row: Row, places: Sequence[int]) -> bool:
    """A row of the table's width that begins as its rows do, whatever has become of the rest."""
    first = row.at(places[0])
    begins = cells.is_value(first) or first.startswith(ERRORS) or first.lower() in _NO_VALUES
    return begins and len(row.cells) > places[-1] and not row.is_comment


def _begins_data(rows: Sequence[Row], index: int, places: Sequence[int]) -> bool:
    """A damaged first row is data too, so that it is reported and not skipped."""
    row, values = rows[index], [cells.is_value(rows[index].at(i)) for i in places]
    if row.is_comment or not any(values):
        return False
    if all(values):
        return True
    follows_titles = index > 0 and heading.is_heading(rows[index - 1], places)
    next_is_whole = all(
        cells.is_value(after.at(i)) for after in rows[index + 1 : index + 2] for i in places
    )
    titled = follows_titles and not any(cells.is_value(rows[index - 1].at(i)) for i in places)
    return next_is_whole and (titled or values[0])


def _body(rows: Sequence[Row], titles: Row | None, places: Sequence[int]) -> list[Row]:
    body = [r for r in rows if not r.is_comment and (not titles or r.cells != titles.cells)]
    while not cells.is_value(body[-1].at(places[0])) and not _is_damaged(body[-1], places):
        body.pop()  # a footer
    if len(places) == 1:
        _refuse_holes(rows, body)
    return body


def _has_numbered_index(top: Row, body: Sequence[Row]) -> bool:
    """pandas' ",0,1" above its index."""
    numbers = ["", *map(str, range(len(top.cells) - 1))]
    return top.cells == numbers and [row.at(0) for row in body[:2]] == ["0", "1"]


def _is_damaged(row: Row, places: Sequence[int]) -> bool:
    return not row.at(places[0]) or row.at(places[0]).startswith(ERRORS)


def _refuse_turns(
    body: Sequence[Row], titles: Row | None, texts: Sequence[int], places: Sequence[int]
) -> None:
    """In a long table, a column of text says which signal each row belongs to."""
    pairs = [*pairwise(body[:60])]
    if not all(row.at(i) for row in body[:60] for i in places):
        return
    for text in texts:
        names = dict.fromkeys(row.at(text) for row in body[:60])
        turns = [(a, b) for a, b in pairs if a.at(text) != b.at(text)]
        if 2 * len(turns) <= len(pairs) or 2 * len(names) > len(pairs):
            continue
        together = sum(a.at(places[0]) == b.at(places[0]) for a, b in turns) > len(turns) / 3
        if together or heading.title(titles, text).lower() in _LABELS:
            raise InputError(
                f"its rows belong to several signals in turn: {', '.join(names)}. "
                "Give each signal a column of its own."
            )


def _refuse_overflow(body: Sequence[Row], titles: Row) -> None:
    width = len(titles.cells)
    for row in body:
        if len(row.cells) > width and any(map(cells.is_value, row.cells[width:])):
            raise InputError(
                f"line {row.line} has more values than line {titles.line} has titles. If its "
                "commas mark decimals, save the file with semicolons or tabs between the columns."
            )


def _refuse_holes(rows: Sequence[Row], body: Sequence[Row]) -> None:
    steps = [(b.line - a.line, a.line) for a, b in pairwise(rows) if b.line <= body[-1].line]
    if steps and min(steps)[0] != max(steps)[0]:
        line = next(line for step, line in steps if step > min(steps)[0]) + 1
        raise InputError(
            f"line {line} is empty. With no time column, that may be a missing sample: "
            "fill it in or remove it."
        )
