"""Instruments' layouts beyond tests/cases, and what the reader says about them."""

from pathlib import Path

import numpy as np
import pytest

from hilctl import InputError
from hilctl.plugin import read_columns
from hilctl.tables.reading import Layout, Record
from hilctl.tables.units import factor, meant, split_title

T = 0.002 * np.arange(40)
Y = np.round(0.01 + 0.005 * np.sin(30 * T), 7)


def lines(row, t=T, y=Y):
    return [
        row.format(k=k, t=a, ms=round(1e3 * a), ns=round(1e9 * a), y=b, mm=round(1e3 * b, 4))
        for k, (a, b) in enumerate(zip(t.tolist(), y.tolist(), strict=True))
    ]


def record(text, **layout):
    Path("y.txt").write_text("\n".join(text) + "\n")
    return Record(Path("y.txt"), Layout(**layout))


def read(text, **layout):
    return record(text, **layout).signal("y", 0.002, 1, 40)[:, 0]


def twice(row):
    """At twice the plant's rate, so that it is right only if its time is understood."""
    return lines(row, 0.001 * np.arange(80), np.repeat(Y, 2))


def segment(x0, clock, y):
    head = ["Channels\t1", f"Time\t{clock}", "Y_Unit_Label\tmm", f"X0\t{x0}", "Delta_X\t0.002"]
    rows = [f"\t{1e3 * value:.4f}" for value in y]
    return [*head, "***End_of_Header***", "X_Value\tpos\tComment", *rows, ""]


LVM = ["LabVIEW Measurement\t", "Separator\tTab", "***End_of_Header***", ""]
FIRST = segment(0, "10:00:00.5", Y[:20])
GOOD = {
    "segments": ([*LVM, *FIRST, *segment(0.04, "10:00:00.5", Y[20:])], {}),
    "segments from 0": ([*LVM, *FIRST, *segment(0, "10:00:00.54", Y[20:])], {}),
    "Tektronix TDS": (
        [
            head + row
            for head, row in zip(
                ["Record Length,80", "Sample Interval,1e-3", "Vertical Units,V", *[","] * 77],
                twice(",,{t:.6f},{y},"),
                strict=True,
            )
        ],
        {},
    ),
    "Digilent": (["#Sample rate: 1000Hz", "", "Time (s),Channel 1 (mV)", *twice("{t},{mm}")], {}),
    "PicoScope": (["Time,Channel A", "(ms),(mV)", "", *twice("{ms},{mm}")], {}),
    "rate in kHz": (["Sampling Rate (kHz),1", "y", *twice("{y}")], {}),
    "period and unit": (["% dt = 1 ms", "% Unit: mm", *twice("{mm}")], {}),
    "period fixes the unit": (["# fs = 1000", "t,y", *twice("{ms},{y}")], {}),
    "rostopic": (["%time,field.data", *twice("1700000000{ns:09},{y}")], {}),
    "ROS 2": (twice("1700000000,{ns},base,{y},0.0"), {"columns": ["D"]}),
    "stamps": (twice("10:00:{t:06.3f} -> {y}"), {}),
    "stamps and millis": (twice("10:00:01.000 -> millis:{ms} pos:{mm} mm"), {}),
    "wrong stamps": (lines("10:00:01.000 -> {y},1"), {"columns": ["B"], "no_time": True}),
    "a value a line": (lines(">ref:1\n>pos:{y}"), {"columns": ["pos"]}),
    "spaced units": (twice("{ms} ms {mm} mm"), {}),
    "pandas' series": ([",0", *lines("{k},{y}")], {}),
    "row numbers": (["# Sample rate: 500 Hz", *lines("{k},{y}")], {}),
    "a time against the header": (["# Sample rate: 1000 Hz", *lines("{t},{y}")], {}),
    "words that are no units": (["# y: min 0 max 1", "# y in a box", "t,y", *lines("{t},{y}")], {}),
    "a cycle time": (["cycle time [ms],y", *lines("2,{y}")], {}),
    "a comment column": (["t,pos,remark", *lines("{t},{y},fine")], {}),
    "only V1 and V2": (['"V1","V2",', *lines("1,{y},")], {"columns": ["V2"]}),
}


@pytest.mark.parametrize("name", GOOD)
def test_a_layout_gives_its_signal(name):
    text, layout = GOOD[name]
    assert read(text, **layout) == pytest.approx(Y, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "layout", "words"),
    [
        ([*LVM, *FIRST, *segment(0, "10:00:07", Y[20:])], {}, "has a gap"),
        (lines("1700000000,{ns},base,{y},0.0"), {"columns": [4]}, "D, which begins with 0.01"),
        (["# dt = 1 ms", "# Sample rate: 500 Hz", *lines("{y}")], {}, "two sample periods"),
        (["t,y", *lines("{t},{y}"), *lines("{t},{y}")], {}, "several recordings"),
        (["t,y", *lines("{t},1\n{t},{y}")], {}, "several signals"),
        (["t,y", "-0.004,", "-0.002,", *lines("{t},{y}")], {}, "--start"),
        (["t,y", *lines("{t},{y}")[:-1], "0.078,"], {}, "too short"),
        (["t,y", *lines("{t},{y}")[:9], *lines("{t},{y}")[30:]], {"interpolate": True}, "too long"),
        (["# fs = 500", "r,y", "1,?", "1,?", *lines("1,{y}")], {}, "line 3"),
        (["t:-0.004,y:?", "t:-0.002,y:?", *lines("t:{t},y:{y}")], {}, "--start"),
        (["t,y", *lines("{t},{y}")], {"columns": ["t"]}, "is the time"),
    ],
)
def test_what_has_two_readings_is_refused(text, layout, words):
    with pytest.raises(InputError, match=words):
        read(text, **layout)


@pytest.mark.parametrize(
    ("title", "size"),
    [
        ("V(in)", 1),
        ("V(mV)", 1e-3),
        ("I(mA)", 1e-3),
        ("I(L2)", 1),
        ("y (in)", 0.0254),
        ("pressure (in)", 1),
        ("Time (min)", 60),
        ("gap (min)", 1),
        ("gap_nm", 1e-9),
        ("Torque [nm]", 1),
        ("pos_ma", 1),
        ("current_ma", 1e-3),
        ("speed_mm_per_min", 1e-3 / 60),
        ("a [mm/s2]", 1e-3),
        ("posMm", 1e-3),
    ],
)
def test_a_name_settles_what_a_unit_means(title, size):
    name, unit = split_title(title)
    assert factor(meant(unit or "1", name)) == pytest.approx(size)


def test_a_plugin_gets_the_rows_as_they_are():
    record(["t,y [mm]", "0,1", "1,2", "1,2", "5,3"])
    t, columns = read_columns(Path("y.txt"), ["y", "t"])
    assert t.tolist() == columns["t"].tolist() == [0, 1, 1, 5]
    assert columns["y"] == pytest.approx([1e-3, 2e-3, 2e-3, 3e-3])


def test_other_spellings_of_numbers():
    found = record(["t;y", "980;(1.5)", "1,000;2.5-", "1,020;３．５", "1,040;4"])
    assert found.values("y")[:, 0].tolist() == [-1.5, -2.5, 3.5, 4]
    assert found.times().tolist() == [980, 1000, 1020, 1040]


def test_it_says_what_it_took_and_what_it_assumed():
    found = record(["t,pos [mm]", *lines("{t},{mm}", T - 0.02)])
    found.signal("y", 0.002, 1, 40)
    assert found.taken == ["y is column pos of y.txt, in mm, at 500 Hz, from -0.02 to 0.058 s."]
    assert any("begins before 0" in note for note in found.notes)
