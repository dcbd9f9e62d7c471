"""Traces of PLCs and real-time targets, which have keys in column 1 and each channel's own time."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import pairwise, takewhile

from hilctl.errors import InputError
from hilctl.tables import cells, units
from hilctl.tables.dialects import scan_to_end
from hilctl.tables.rows import Row, decimal_mark, scan, scanned
from hilctl.tables.table import Column

_MOST_HEADER_ROWS = 60
_TWINCAT_KEYS = re.compile(
    r"^Name([: ]).*\n(?:.*\n)*?(?:Data-Type\1[A-Z]+\d*|SampleTime\[ms\]\1[\d.,]+)(\1|$)",
    re.MULTILINE,
)
_NOTHING = Row(0, [])


def columns_of(rows: Sequence[Row], open_line: int | None) -> list[Column]:
    """Nothing, if the rows are in none of these layouts."""
    return _twincat(rows, open_line) or _codesys(rows, open_line) or _controldesk(rows, open_line)


def twincat_rows(lines: Sequence[str]) -> list[Row]:
    """TwinCAT may part its cells by colons or blanks, which only its keys tell from the text."""
    head = "\n".join(lines[:_MOST_HEADER_ROWS])
    if not (match := _TWINCAT_KEYS.search(head)):
        return []
    separator = match[1]
    numeric = (line for line in lines if cells.is_value(line.partition(separator)[0]))
    width = len(next(numeric, "").rstrip(separator).split(separator))

    def split(line: str) -> list[str]:
        key = re.match(r"Unit (ScaleFactor|Offset)|[A-Za-z][^: ]*", line)
        values = re.split(rf"(?<![^: ]){re.escape(key[0])}(?![^: ])", line)[1:] if key else []
        if key and 2 * len(values) == width:
            return [cell for value in values for cell in (key[0], value.strip(": "))]
        # Where the channels share one time, the key is not repeated.
        return [key[0], *line[key.end() + 1 :].split(separator)] if key else line.split(separator)

    rows = (Row(number, split(line)) for number, line in enumerate(lines, start=1))
    return [row for row in rows if any(row.cells)] if width > 1 else []


class _Block:
    """Rows of data, in which a time holds for the channels after it."""

    def __init__(self, body: Sequence[Row], open_line: int | None) -> None:
        self._body, self._open_line = body, open_line
        self._lines = [row.line for row in body]
        if not body:
            raise InputError("it holds no rows of numbers.")
        self._mark = decimal_mark(body, range(len(body[0].cells)))

    def time(self, index: int, unit: str | None) -> Column:
        source = partial(scan, self._body, index, self._mark, "the time")
        return scanned("", source, unit=unit, lines=self._lines, is_paired=True)

    def channel(
        self, index: int, time: Column, titles: Sequence[str], unit: str = "", warning: str = ""
    ) -> Column:
        """The first of `titles` is its name."""
        name, titled = units.split_title(titles[0])
        return scanned(
            name,
            partial(scan_to_end, self._body, index, self._mark, name, self._open_line),
            unit=unit or titled,
            lines=self._lines,
            time=time,
            aliases=tuple(titles),
            warning=warning,
        )


def _twincat(rows: Sequence[Row], open_line: int | None) -> list[Column]:
    """TwinCAT Scope gives each channel two columns: keys and values, then times in ms and data."""
    head = [*takewhile(lambda row: not cells.is_value(row.at(0)), rows[:_MOST_HEADER_ROWS])]
    keys = {row.at(0): row for row in head}
    names = keys.get("Name", _NOTHING)
    starts = [i for i, cell in enumerate(names.cells) if cell == "Name"]
    if not starts or not (len(starts) > 1 or keys.keys() & {"SampleTime[ms]", "Data-Type"}):
        return []
    block = _Block([row for row in rows[len(head) :] if row.at(0) != "EOF"], open_line)
    columns = []
    for start, end in pairwise([*starts, len(names.cells)]):
        columns.append(time := block.time(start, "ms"))
        for index in (i for i in range(start + 1, end) if names.at(i)):
            stated = {key: row.at(index) for key, row in keys.items()}
            # The quantity follows the unit, as in "V (Voltage)" and "(None)".
            unit = re.sub(r"(^| )\([A-Za-z ]+\)$", "", stated.get("Unit", "")).strip()
            titles = [stated["Name"], stated.get("SymbolName", "")]
            columns.append(block.channel(index, time, titles, unit, _unapplied(stated)))
    return columns


def _unapplied(stated: dict[str, str]) -> str:
    neutral = {"ScaleFactor": "1", "Offset": "0"}
    odd = [
        f"{key} {stated[key]}"
        for key, value in neutral.items()
        if not re.fullmatch(rf"{value}([.,]0*)?|", stated.get(key, ""))
    ]
    return f"the header's {' and '.join(odd)} is not applied" if odd else ""


def _codesys(rows: Sequence[Row], open_line: int | None) -> list[Column]:
    """A CODESYS trace has a block for each variable. Its times are in ms or µs, as it was set."""
    if not any(row.at(0) == "0.Variable" for row in rows[: 5 * _MOST_HEADER_ROWS]):
        return []
    bodies: list[tuple[str, list[Row]]] = []
    for row in rows:
        if re.fullmatch(r"\d+\.Variable", row.at(0)):
            bodies.append((row.at(1), []))
        elif bodies and not row.at(0):
            bodies[-1][1].append(row)
    blocks = [(name, _Block(body, open_line)) for name, body in bodies if body]
    return [block.channel(2, block.time(1, None), [name]) for name, block in blocks]


def _controldesk(rows: Sequence[Row], open_line: int | None) -> list[Column]:
    """dSPACE ControlDesk's data begin at trace_values, and a column with no name is a time."""
    head = [*takewhile(lambda row: row.at(0) != "trace_values", rows[:_MOST_HEADER_ROWS])]
    keys = {row.at(0): row for row in head}
    if "trace_names" not in keys or len(head) == _MOST_HEADER_ROWS:
        return []
    names, paths, stated = (keys.get(key, _NOTHING) for key in ("trace_names", "path", "unit"))
    block = _Block(rows[len(head) :], open_line)
    columns = [time := block.time(1, stated.at(1) or None)]
    for index in range(2, len(names.cells)):
        name, path = names.at(index), paths.at(index)
        if name:
            titles = [name, f"{path}/{name}", path] if path else [name]
            columns.append(block.channel(index, time, titles, stated.at(index)))
        elif rows[len(head)].at(index):
            columns.append(time := block.time(index, stated.at(index) or None))
    return columns
