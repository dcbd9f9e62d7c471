"""LabVIEW's .lvm: segments of data, each under a header of its own."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from hilctl.errors import InputError
from hilctl.signals.signal import Array
from hilctl.tables import cells
from hilctl.tables.rows import Row, scan, scanned
from hilctl.tables.table import Column

_NOTHING = Row(0, [])


class _Piece(NamedTuple):
    """One channel in one segment."""

    head: dict[str, Row]
    body: list[Row]
    place: int
    time_place: int

    def stated(self, key: str) -> Row:
        return self.head.get(key, _NOTHING)


def read_labview(rows: Sequence[Row]) -> list[Column]:
    """Segments with the same channel follow each other in one column."""
    starts = [i for i, row in enumerate(rows) if row.cells[0] == "X_Value"]
    if not starts:
        raise InputError("it has no segment of data.")
    mark = next((row.at(1) for row in rows[:20] if row.at(0) == "Decimal_Separator"), ".")
    channels: dict[tuple[int, str, str], list[_Piece]] = {}
    head: dict[str, Row] = {}
    done = 0
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=True):
        head = head | {row.cells[0]: row for row in rows[done:start]}
        body = [*takewhile(lambda row: not _opens_header(row), rows[start + 1 : end])]
        done, time_place = start + 1 + len(body), 0
        for place, name in enumerate(rows[start].cells):
            if name == "X_Value":
                time_place = place
            elif name not in ("Comment", "") and body:
                unit = head.get("Y_Unit_Label", _NOTHING).at(place)
                piece = _Piece(head, body, place, time_place)
                channels.setdefault((place, name, unit), []).append(piece)
    columns = []
    for (place, name, unit), pieces in channels.items():
        body = [row for piece in pieces for row in piece.body]
        lines = [row.line for row in body]
        # LabVIEW gives a step of 1 to data that were never timed.
        is_timed = not re.fullmatch(r"1([.,]0*)?(E\+0+)?", pieces[0].stated("Delta_X").at(place))
        time = Column("t", partial(_times, pieces, mark), "s", lines, is_paired=is_timed)
        source = partial(scan, body, place, mark, name)
        columns.append(scanned(name, source, unit=unit or None, lines=lines, time=time))
    return columns


def _opens_header(row: Row) -> bool:
    return row.at(0) in ("Channels", "Notes", "Test_Name") or row.at(0).startswith("***")


def _times(pieces: Sequence[_Piece], mark: str) -> Array:
    def number(piece: _Piece, key: str) -> float:
        return scan([piece.stated(key)], piece.place, mark, key).whole()[0]

    parts: list[Array] = []
    for piece in pieces:
        if piece.body[0].at(piece.time_place):
            t = scan(piece.body, piece.time_place, mark, "X_Value").whole()
        else:
            t = number(piece, "X0") + number(piece, "Delta_X") * np.arange(len(piece.body))
        # Where each segment counts from 0, the clock in its header places it.
        if parts and t[0] <= parts[-1][-1] and cells.is_value(piece.stated("Time").at(piece.place)):
            t = t + number(piece, "Time") - number(pieces[0], "Time")
        parts.append(t)
    return np.concatenate(parts)
