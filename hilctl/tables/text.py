"""Text files: their encoding, their separator, and LabVIEW's .lvm."""

import codecs
import csv
import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from hilctl.errors import InputError
from hilctl.tables import cells
from hilctl.tables.grid import COMMENT, Row, columns_of
from hilctl.tables.table import MAX_NUMBERS, Column, check_size

_MAX_LINES = 5_000_000
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def decode(data: bytes) -> str:
    """With "\\n" between lines. Code pages differ only in letters that no number or unit has."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:400]
    if encoding == "utf-8" and 4 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise InputError("it is not text.")
    return re.sub(r"\r*\n|\r", "\n", text) if "\r" in text else text


def read_text(data: bytes) -> list[Column]:
    text = decode(data)
    check_size(text.count("\n"), _MAX_LINES, "lines")
    check_size(sum(map(text.count, "\t;")) or text.count(","), MAX_NUMBERS, "cells")
    lines = text.split("\n")
    if text.startswith("LabVIEW Measurement"):
        return _labview(lines)
    separator = _separator(lines)
    return columns_of(_rows(lines, separator), by_commas=separator == ",")


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = COMMENT.sub("#", line, count=1) if COMMENT.match(line) else line
        return [
            cell.strip('"')
            for cell in re.findall(r'"[^"]*"|[\[(][^\])]*[\])]|\S+(?:\s*[\[(][^\])]*[\])])?', line)
        ]
    parts = line.split(separator)
    if '"' in line:
        try:
            parts = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            raise InputError("a line is too long, or its quotes do not match.") from None
    return [part.strip().strip("'\u200b") for part in parts]


def _rows(lines: Sequence[str], separator: str) -> list[Row]:
    split = (Row(number, _split(line, separator)) for number, line in enumerate(lines, start=1))
    return [row for row in split if any(row.cells)]


def _separator(lines: Sequence[str]) -> str:
    """The one that makes most cells numbers; or for a single column, one that never occurs."""
    filled = [line for line in lines[:5000] if line.strip() and not COMMENT.match(line)]
    sample = filled[len(filled) // 2 :][:60]

    def score(separator: str) -> float:
        rows = [[cell for cell in _split(line, separator) if cell] for line in sample]
        shares = [np.mean([*map(cells.is_value, row)]) * (len(row) > 1) for row in rows if row]
        return float(np.median(shares)) if shares else 0.0

    # Tabs and semicolons are never part of a number, so they come first.
    best = next((s for s in "\t;|" if score(s)), None) or max(", ", key=score)
    if not score(best):
        return next((s for s in "\t;," if sample and all(s in (x[0], x[-1]) for x in sample)), "\0")
    numeric = [cells.is_value(line.strip()) for line in filled]
    if best == "," and all(
        re.fullmatch(r"\s*[+-]?\d+(,\d+([eE][+-]?\d+)?)?\s*", x) for x in sample
    ):
        titles = filled[max(numeric.index(True) - 1, 0)]
        if numeric[0]:
            raise InputError(
                f'"{sample[0].strip()}" may be one number or two. Add a line of titles above them.'
            )
        return "," if "," in titles else "\0"
    return best


def _labview(lines: Sequence[str]) -> list[Column]:
    separator = "," if any(line.startswith("Separator,") for line in lines[:20]) else "\t"
    rows = _rows(lines, separator)
    starts = [i for i, row in enumerate(rows) if row.cells[0] == "X_Value"]
    if len(starts) != 1:
        raise InputError(
            f"it has {len(starts)} segments of data, not one. In LabVIEW, choose one header only."
        )
    head = {row.cells[0]: row for row in rows[: starts[0]]}
    titles, body, nothing = rows[starts[0]], rows[starts[0] + 1 :], Row(0, [])
    mark = head.get("Decimal_Separator", nothing).at(1) or "."
    numbered = [row.line for row in body]

    def read(source: Sequence[Row], index: int, name: str) -> np.ndarray:
        return cells.numbers(
            [r.at(index) for r in source], mark, name, lambda k: f"line {source[k].line}"
        )

    def implied(index: int) -> np.ndarray:
        start, step = (read([head.get(key, nothing)], index, key)[0] for key in ("X0", "Delta_X"))
        return start + step * np.arange(len(body))

    columns, last_x = [], 0
    for index, name in enumerate(titles.cells):
        if name == "X_Value":
            last_x = index
        elif name not in ("Comment", ""):
            listed = body and body[0].at(last_x)
            time = partial(read, body, last_x, "X_Value") if listed else partial(implied, index)
            unit = head.get("Y_Unit_Label", nothing).at(index) or None
            values = partial(read, body, index, name)
            columns.append(Column(name, values, unit, numbered, Column("t", time, "s", numbered)))
    return columns
