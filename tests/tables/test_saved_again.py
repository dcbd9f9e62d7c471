"""The text cases, saved again in another encoding, separator or spelling."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hilctl import read_signal

CASES = Path(__file__).parents[1] / "cases"
with (CASES / "right.csv").open() as table:
    RIGHT = np.array([float(row["y"]) for row in csv.DictReader(table)])
# The separator that each has, and what the user says about it.
FILES = {
    "axis_unit.csv": (",", {"columns": ["PosFbk (A) (deg)"]}),
    "camel_unit.csv": (",", {"columns": ["/Arm/AngleDegrees"]}),
    "codesys.csv": (";", {"columns": ["Axis.fActPosition"], "unit": "mm", "time_unit": "ms"}),
    "dspace_csv.csv": (",", {"columns": ["Out1"]}),
    "slash_in.csv": (",", {"columns": ["stage/in"]}),
    "tek_tds.csv": (",", {"time": 4, "columns": [5], "start": 0.0, "unit": 1e-3}),
    "time_channel.csv": (";", {"columns": ["ActPos"]}),
    "twincat_separator.csv": (":", {"columns": ["ActPos"]}),
    "twincat_unit.csv": ("\t", {"columns": ["fSensor"]}),
    "unit_mA.csv": (",", {}),
}


@settings(max_examples=100, derandomize=True)
@given(
    name=st.sampled_from(sorted(FILES)),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    number=st.sampled_from(["{!r}", "{:.12E}", "{:+.12f}"]),
    quote=st.sampled_from(["", '"']),
    is_padded=st.booleans(),
)
def test_a_case_keeps_its_values(name, marks, encoding, end, number, quote, is_padded):
    (was, layout), (separator, decimal) = FILES[name], marks

    def spelled(cell):
        if re.fullmatch(r"-?\d+\.\d+(e[+-]\d+)?", cell):
            cell = number.format(float(cell)).replace(".", decimal)
        return quote + cell + quote

    rows = [line.split(was) for line in (CASES / name).read_text().splitlines()]
    if is_padded:  # as a spreadsheet saves it
        width = max(map(len, rows))
        rows = [row + [""] * (width - len(row)) for row in rows]
    text = "".join(separator.join(spelled(cell.strip()) for cell in row) + end for row in rows)
    Path(name).write_bytes(text.encode(encoding))
    found = read_signal(name, "y", 0.001, 1, len(RIGHT), **layout)
    assert found[:, 0] == pytest.approx(RIGHT, abs=1e-8)
