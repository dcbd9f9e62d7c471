"""Tables that are not one row of titles above their columns, or that keep time in their own way."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from hilctl.signals.signal import Array
from hilctl.tables import cells, units
from hilctl.tables.rows import Row, decimal_mark, scan, scanned, spread
from hilctl.tables.table import Column, Scan

_LEAST_SIDEWAYS = 16  # samples in a row


def scan_to_end(
    body: Sequence[Row], index: int, mark: str | None, name: str, open_line: int | None
) -> Scan:
    """A file that was cut off, or is still being written, may end in the middle of a number."""
    found, last = scan(body, index, mark, name), body[-1]
    ends_file = last.line == open_line and index == len(last.cells) - 1
    if not ends_file:
        return found
    ending = [row.at(index) for row in body[-200:]]
    if not cells.is_cut(ending, found.values):
        doubt = (
            f'line {last.line} has no line end, and its "{last.at(index)}" seems to lack digits, '
            "so the file may be cut short. Check that it is closed before it is read"
        )
        return found._replace(warning=doubt) if cells.may_be_cut(ending, found.values) else found
    cut = (
        f'line {last.line}: the file seems cut off in the middle of "{last.at(index)}". '
        "If that number is whole, end its line."
    )
    found.values[-1] = np.inf
    return Scan(found.values, lambda row: cut if row == len(body) - 1 else found.fault(row))


def sideways(rows: Sequence[Row]) -> list[Column]:
    """A row for each signal, after its name, as LabOne saves them."""
    if not rows or len(rows[-1].cells) <= max(_LEAST_SIDEWAYS, 2 * len(rows)):
        return []
    columns = []
    for row in rows:
        filled = row.cells[: max(i + 1 for i, cell in enumerate(row.cells) if cell)]
        if len(filled) < _LEAST_SIDEWAYS:
            continue
        words = [i for i, cell in enumerate(filled) if cell and not cells.is_value(cell)]
        if not words or words[-1] >= _LEAST_SIDEWAYS // 2:
            return []
        title, body = filled[words[-1]], [Row(row.line, [c]) for c in filled[words[-1] + 1 :]]
        name, unit = units.split_title(title)
        source = partial(scan, body, 0, decimal_mark(body, [0]), name)
        columns.append(scanned(name, source, unit=unit, aliases=(title,)))
    return columns


def rigol_time(
    titles: Row | None, unit_row: Row | None, body: Sequence[Row], index: int
) -> Column | None:
    """A Rigol oscilloscope numbers its samples, and gives their Start and Increment apart."""
    names = [title.lower() for title in titles.cells] if titles else []
    if not unit_row or not {"start", "increment"} <= set(names):
        return None
    start, step = (
        scan([unit_row], names.index(name), ".", name).whole()[0] for name in ("start", "increment")
    )

    def read() -> Array:
        return start + step * scan(body, index, ".", "the sample's number").whole()

    return Column("t", read, "s", [row.line for row in body], is_paired=True)


def ros_time(body: Sequence[Row], places: Sequence[int]) -> Column | None:
    """A ROS 2 message begins with its stamp: the seconds since 1970, then the nanoseconds."""
    stamps = [f"{row.at(0)},{row.at(1)}" for row in spread(body, 20)]
    if len(places) < 3 or not all(re.fullmatch(r"[12]\d{9},\d{1,9}", stamp) for stamp in stamps):
        return None
    if max(int(stamp[11:]) for stamp in stamps) < 1e6:  # a counter, or a coarser unit
        return None

    def read() -> Array:
        seconds, nanoseconds = (scan(body, i, ".", "the stamp").whole() for i in (0, 1))
        return seconds + nanoseconds / 1e9

    return Column("t", read, "s", [row.line for row in body])
