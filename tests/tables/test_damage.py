"""A known signal, written in many ways and then damaged, is read as itself or is refused."""

from pathlib import Path

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hilctl import InputError, read_signal

TS, SAMPLES = 0.002, 60
# An error of one sample is 7% of the amplitude, and so is far outside this.
TOLERANCE = 2e-6
UNITS = {"m": 1.0, "mm": 1e-3, "µm": 1e-6, "mA": 1e-3, "deg": np.pi / 180}


def truth(t):
    return 1e-3 * (2 + np.sin(35 * t))


# Each layout: its lines above the data, a row, and the options that it needs. "|" parts cells.
LAYOUTS = {
    "titles": (["t [s]|y [{unit}]"], "{s}|{y}", {}),
    "names": (["Time_ms|position_{unit}"], "{ms}|{y}", {}),
    "unit row": (["Time|Position", "ms|{unit}"], "{ms}|{y}", {}),
    "unit cells": ([], "{s} s|{y} {unit}", {}),
    "unit column": (["t|value|unit"], "{s}|{y}|{unit}", {}),
    "unit comment": (["# y in {unit}", "t|y"], "{s}|{y}", {}),
    "untitled": ([], "{s}|{si}", {}),
    "pandas": (["|t|u|y"], "{k}|{s}|1|{si}", {}),
    "trailing separator": (['"t"|"V1"|"V2"|'], "{s}|{si}|7|", {"columns": ["V1"]}),
    "Keysight": (["x-axis|1", "second|Volt"], "{s}|{si}", {}),
    "Tektronix": (["Model|MSO54", "Sample Interval|{period}", "", "TIME|CH1"], "{s}|{si}", {}),
    "LTspice": (["time|V(in)|V(out)"], "{s}|1|{si}", {"columns": ["V(out)"]}),
    "TwinCAT": (
        ["Name|Set|Name|Act", "Data-Type|REAL64|Data-Type|REAL64", "Unit|V|Unit|{unit}", ""],
        "{ms}|1|{ms}|{y}",
        {"columns": ["Act"]},
    ),
    "plotter": ([], "t:{s}|ref:1|pos:{si}", {"columns": ["pos"]}),
    "stated rate": (["# Sample rate: {rate} Hz", "ref|y"], "1|{si}", {}),
    "no time": (["y ({unit})"], "{y}", {}),
}
DAMAGES = ["cut", "lost", "repeated", "blank", "overrange", "garbled"]

files = st.fixed_dictionaries(
    {
        "layout": st.sampled_from([*LAYOUTS]),
        "unit": st.sampled_from([*UNITS]),
        "marks": st.sampled_from([",.", ";,", ";.", "\t.", "\t,"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "end": st.sampled_from(["\n", "\r\n"]),
        "form": st.sampled_from(["{:.9f}", "{:+.8E}"]),
        "faster": st.sampled_from([1, 2, 2.5, 0.8]),
        "origin": st.sampled_from([0.0, 12.5, 86_000.0]),
        "early": st.sampled_from([0, 20]),
        "late": st.sampled_from([0, 30]),
    }
)


def read(file, damage=None, place=0.0, rows=1):
    name, (separator, decimal) = file["layout"], file["marks"]
    head, row, options = LAYOUTS[name]
    if name == "plotter":
        decimal = "."
    if name == "no time":
        file = file | {"faster": 1, "early": 0, "late": 0}
    period = TS / file["faster"]
    count = int(np.ceil((SAMPLES - 1) * file["faster"])) + 1 + file["late"]
    t = period * np.arange(-file["early"], count)
    if name in ("stated rate", "no time"):
        # With no stamps, only a record of the trial's length shows that rows are lost or added.
        if name == "stated rate" and damage in ("lost", "repeated"):
            damage = "blank"
        origin = -float(t[0])
    else:
        origin = file["origin"]
    if file["early"]:
        options = options | {"start": origin}

    def line(k, cell=None):
        y = truth(t[k])
        numbers = {
            "s": f"{origin + t[k]:.6f}",
            "ms": f"{1e3 * (origin + t[k]):.4f}",
            "y": file["form"].format(y / UNITS[file["unit"]]) if cell is None else cell,
            "si": file["form"].format(y) if cell is None else cell,
        }
        cells = {key: text.replace(".", decimal) for key, text in numbers.items()}
        return row.format(k=k, unit=file["unit"], **cells)

    lines = [line(k) for k in range(len(t))]
    at = round(place * (len(t) - 1))
    if damage == "lost":
        at = max(at, 1)  # with no start given, the first row is the start by definition
        del lines[at : at + rows]
    elif damage == "repeated":
        lines[at:at] = lines[at : at + rows]
    elif cell := {"blank": " ", "overrange": "9.9E+37", "garbled": "0x?"}.get(damage):
        lines[at : at + rows] = [line(k, cell.strip()) for k in range(len(t))[at : at + rows]]
    stated = {"unit": file["unit"], "period": period, "rate": f"{1 / period:g}"}
    text = file["end"].join([*(each.format(**stated) for each in head), *lines, ""])
    if damage == "cut":
        text = text[: len(text) - 2 - round(place**3 * len(text) / 2)]
    Path("y.csv").write_bytes(text.replace("|", separator).encode(file["encoding"]))
    return read_signal("y.csv", "y", TS, 1, SAMPLES, **options)[:, 0]


def error(y):
    return np.abs(y - truth(TS * np.arange(SAMPLES))).max()


@settings(max_examples=100)
@given(files)
def test_an_undamaged_file_is_never_refused(file):
    assert error(read(file)) < TOLERANCE


@settings(max_examples=200)
@given(files, st.sampled_from(DAMAGES), st.integers(0, 100), st.sampled_from([1, 2, 7]))
def test_a_damaged_file_gives_the_signal_or_a_refusal(file, damage, percent, rows):
    try:
        y = read(file, damage, percent / 100, rows)
    except InputError as refusal:
        assert "may be damaged" not in str(refusal)  # which is what a crash becomes
    else:
        assert error(y) < TOLERANCE
