"""Text whose cells are complex numbers, as numpy, pandas, MATLAB and LTspice write them."""

import cmath
import csv
import math
import re
from functools import partial

import numpy as np

from hilctl.errors import InputError
from hilctl.tables import units
from hilctl.tables.table import Column
from hilctl.tables.text import decode

_NUMBER = r"\d[\d.,]*(?:[eE][+-]?\d+)?"
_IMAGINARY = re.compile(rf"(?<=[\d.]) *\+?([+-]) *({_NUMBER}) ?[ij]\b")
_POLAR = re.compile(rf"\((-?{_NUMBER})dB,(-?{_NUMBER})[^\d)]*\)")
_CARTESIAN = re.compile(r"(-?\d\.\d+e[+-]\d+),(-?\d\.\d+e[+-]\d+)")


def read_complex(data: bytes) -> list[Column] | None:
    """None if it is no such text. A column with no imaginary part is real."""
    try:
        text = decode(data)
    except InputError:
        return None
    if re.match(r"Freq\.\t", text):  # LTspice
        text = _CARTESIAN.sub(r"\1+\2j", _POLAR.sub(_from_polar, text))
    numbered = enumerate(_IMAGINARY.sub(r"\1\2j", text).split("\n"), start=1)
    lines = {number: line for number, line in numbered if line.strip(" \t;,")}
    if not lines or not _IMAGINARY.search(middle := [*lines.values()][len(lines) // 2]):
        return None
    separator = next((mark for mark in "\t;," if mark in middle), " ")
    cells = {number: _cells(line, separator) for number, line in lines.items()}
    rows = {number: [*map(_number, row)] for number, row in cells.items()}
    width = len(_cells(middle, separator))
    whole = [number for number, row in rows.items() if len(row) == width and None not in row]
    for number, row in rows.items():
        is_data = len(row) == width and any(value and value.imag for value in row)
        if (not whole or number > whole[0] or is_data) and (len(row) != width or None in row):
            raise InputError(f"line {number} does not hold {width} numbers.")
    above = [row for number, row in cells.items() if number < whole[0] and len(row) == width]
    table = np.array([rows[number] for number in whole], dtype=complex)
    columns = []
    for title, values in zip(above[-1] if above else [""] * width, table.T, strict=True):
        name, unit = units.split_title(title)
        read = partial(np.array, values if values.imag.any() else values.real)
        columns.append(Column(name, read, unit, whole, aliases=(title,)))
    return columns


def _from_polar(cell: re.Match[str]) -> str:
    return str(cmath.rect(10 ** (float(cell[1]) / 20), math.radians(float(cell[2]))))


def _cells(line: str, separator: str) -> list[str]:
    line = line.lstrip("#% ").rstrip(f"{separator} ")
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells] or [""]


def _number(cell: str) -> complex | None:
    try:
        value = complex(cell.replace(",", "."))
    except ValueError:
        return None
    return value if cmath.isfinite(value) and cell.lower() != "j" else None
