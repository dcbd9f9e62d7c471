"""Text files: their encoding and their separator."""

import codecs
import csv
import re
from collections.abc import Sequence

import numpy as np

from hilctl.errors import InputError
from hilctl.tables import cells, controllers, serial_log, units
from hilctl.tables.grid import columns_of
from hilctl.tables.labview import read_labview
from hilctl.tables.rows import COMMENT, Row
from hilctl.tables.table import MAX_NUMBERS, Column, check_size

_MAX_LINES = 5_000_000
_BOOT_NOISE = 200  # characters that a board may send before its serial port is set up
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
    if "\0" in text[_BOOT_NOISE:] or text.count("\0") > _BOOT_NOISE // 10:
        raise InputError("it is not text.")
    text = text.replace("\0", "\ufffd")
    return re.sub(r"\r*\n|\r", "\n", text) if "\r" in text else text


def read_text(data: bytes) -> list[Column]:
    text = decode(data)
    check_size(text.count("\n"), _MAX_LINES, "lines")
    check_size(sum(map(text.count, "\t;")) or text.count(","), MAX_NUMBERS, "cells")
    lines, stamps = serial_log.without_stamps(text.split("\n"))
    if text.startswith("LabVIEW Measurement"):
        commas = any(line.startswith("Separator,") for line in lines[:20])
        return read_labview(_rows(lines, "," if commas else "\t"))
    if keyed := controllers.twincat_rows(lines):
        return columns_of(keyed, open_line=len(lines))
    labelled = serial_log.labelled_rows(lines)
    separator = " " if labelled else _separator(lines)
    rows = labelled or _rows(lines, separator)
    columns = columns_of(rows, by_commas=separator == ",", open_line=len(lines))
    return serial_log.with_stamps(columns, stamps, separator in " \0") if stamps else columns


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
    rows = [row for row in split if any(row.cells)]
    return _with_aligned_titles(rows, lines) if separator == " " else rows


def _with_aligned_titles(rows: list[Row], lines: Sequence[str]) -> list[Row]:
    """Where titles have spaces of their own, as COMSOL's do, wider gaps part them."""
    first = next((i for i, row in enumerate(rows) if all(map(cells.is_value, row.cells))), 0)
    if not first or len(rows[first - 1].cells) == len(rows[first].cells):
        return rows
    number = rows[first - 1].line
    titles = re.split(r"\s{2,}", lines[number - 1].lstrip("#%/ ").strip())
    has_unit = any("(" in t and units.is_unit(units.split_title(t)[1] or "") for t in titles)
    if has_unit and 1 < len(titles) == len(rows[first].cells) and not titles[0].endswith(":"):
        rows[first - 1] = Row(number, titles)
    return rows


def _separator(lines: Sequence[str]) -> str:
    """The one that makes most cells numbers; or for a single column, one that never occurs."""
    filled = [line for line in lines[:5000] if line.strip() and not COMMENT.match(line)]
    sample = filled[len(filled) // 2 :][:60]

    def is_value(cell: str) -> bool:
        return cells.is_value(cell) or bool(cells.quantity(cell))

    def score(separator: str) -> float:
        rows = [[cell for cell in _split(line, separator) if cell] for line in sample]
        shares = [np.mean([*map(is_value, row)]) * (len(row) > 1) for row in rows if row]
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
