from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from harness import relative, shared_data
from hilctl import InputError, read_signal
from hilctl.tables import reading
from hilctl.tables.reading import Layout, Record

T = 0.002 * np.arange(40)
Y = np.round(0.0123 * np.sin(30 * T) - 0.001, 7)


def rows(template, t=T, y=Y):
    return [template.format(t=a, y=b) for a, b in zip(t.tolist(), y.tolist(), strict=True)]


def read(lines, encoding="utf-8", samples=40, **layout):
    Path("y.csv").write_bytes("\n".join(lines).encode(encoding))
    return read_signal("y.csv", "y", 0.002, 1, samples, **layout)[:, 0]


@settings(max_examples=300)
@given(
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("  ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from(
        [
            (["t|y"], 1, 1),
            (["TIME|Y"], 1, 1),
            (["Time [ms]|y (µm)"], 1e3, 1e6),
            (["T_MS|Y_MM"], 1e3, 1e3),
            (["Time|Position", "ms|mm"], 1e3, 1e3),
            (["t|y", "[s]|[µm]"], 1, 1e6),
            (["# t|y"], 1, 1),
            (['"t"|"y"'], 1, 1),
            ([], 1, 1),
        ]
    ),
    st.lists(
        st.sampled_from(["Stage test 12", "# rate: 500 Hz", "", "Operator|A", "|"]), max_size=3
    ),
    st.sampled_from(["", "End of data", "# done", "|"]),
    st.sampled_from([0.0, -0.0, 12.5, 1.7e9]),
    st.sampled_from(["{:.15g}", "{:.13E}", '"{:.15g}"']),
)
def test_any_ordinary_spelling_gives_the_same_numbers(
    marks, encoding, end, head, title, foot, start, form
):
    (separator, decimal), (titles, per_second, per_metre) = marks, head
    cells = [
        [form.format(v).replace(".", decimal) for v in row]
        for row in np.c_[(start + T) * per_second, Y * per_metre]
    ]
    lines = [*(title if titles else []), *titles, *map("|".join, cells), foot]
    assert relative(read([end.join(lines).replace("|", separator)], encoding), Y) < 1e-12


@given(st.binary(max_size=300) | st.text('ty,;.\t\n"#0123e-[] ', max_size=120).map(str.encode))
@settings(max_examples=500)
def test_any_bytes_give_a_signal_or_an_input_error(data):
    Path("y.csv").write_bytes(data)
    try:
        assert np.isfinite(read_signal("y.csv", "y", 1.0)).all()
    except InputError as error:
        assert "y.csv" in str(error) or str(error).startswith("y ")


def test_other_times_and_rates():
    clock = [
        f"2024-03-01 09:59:59.{950 + 2 * k}" if k < 25 else f"2024-03-01 10:00:00.{2 * k - 50:03}"
        for k in range(40)
    ]
    assert (read(["Timestamp,y", *(f"{c},{y}" for c, y in zip(clock, Y, strict=True))]) == Y).all()
    assert (read(["t,y", *rows("{t},{y}", T + 2e-4 * np.sin(1e4 * T))]) == Y).all()
    for period in (0.0005, 1 / 1300, 0.005):
        t = period * np.arange(round(0.08 / period) + 1)
        assert (
            relative(read(["t,y", *rows("{t:.4f},{y}", t, np.sin(30 * t))]), np.sin(30 * T)) < 1e-3
        )
    t = 0.002 * np.arange(-10, 50)
    scope = ["t,y", *rows("{t},{y}", t, t)]
    assert read(scope, start=0.0) == pytest.approx(T)
    with pytest.raises(InputError, match="Give the start"):
        read(scope)


def edited(line, text):
    lines = ["t,y", *rows("{t},{y}")]
    lines[line - 1 : line] = text
    return lines


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (edited(12, []), "line 12: the time has a gap"),
        (edited(12, ["0.018,1"]), "line 12: the time does not advance"),
        (edited(12, ["0.02,"]), "line 12: y is missing"),
        (edited(2, ["0.0,NaN"]), 'line 2: y is "NaN"'),
        (edited(2, ["oops,1"]), 'line 2: t is "oops"'),
        (edited(41, ["0.078,#DIV/0!"]), "line 41"),
        (edited(41, []), "too short"),
        (edited(9, ["0,014,0,5"]), "line 9 has more values"),
        (edited(1, ["t,u"]), 'no column "y"'),
        (edited(1, ["t,y [counts]"]), 'the unit "counts" is unknown'),
        (["t,y,Y", *rows("{t},{y},1")], "more than one"),
        (["t,a,b", *rows("{t},{y},1")], "of: t, a, b"),
        (["t,y", *rows("{t},{y}", 1000 * T)], "t \\[ms\\]"),
        (["t;y", *rows("{t};1,250")], "ambiguous"),
        (["y", *rows("{y}")[:9], "", *rows("{y}")[9:]], "line 11 is empty"),
        (["t,y [mm]", "[s],[-]", *rows("{t},{y}")], "its title says"),
        (["t,y", "Seconds,Counts", *rows("{t},{y}")], '"Counts" is unknown'),
        (["clock,y", *rows("{t},{y}")], "looks like the time"),
        (["t,y", *(f"{0.05 * k},1" for k in range(1600))], "t \\[ms\\]"),
        (["t,y"], "no rows of numbers"),
    ],
)
def test_what_is_doubtful_is_refused_with_its_cause(lines, words):
    with pytest.raises(InputError, match=words):
        read(lines)


@pytest.mark.parametrize(
    ("head", "size"),
    [
        ("t,y[0]", 1),
        ("t,pos_cl", 1),
        ("Time (sec.),y(t)", 1),
        ("t,y [10 mm]", 0.01),
        ("Time - Plot 0,Position (mm) - Plot 0", 1e-3),
        ("Elapsed [s],Position_mm_1", 1e-3),
        ("# t [s] stage position [mm]", 1e-3),
        ("t,y\n#s,mm", 1e-3),
    ],
)
def test_what_is_a_unit_in_a_title_and_what_is_not(head, size):
    assert relative(read([head, *rows("{t},{y}")]), size * Y) < 1e-15


@pytest.mark.parametrize(
    "time", ["{t} sec", "0 days 00:00:{t:06.3f}", "20/12/2026 10:00:{t:06.3f}", "00:{t:06.3f}"]
)
def test_other_programs_times(time):
    assert (
        read([",Time,pos", *(f"{k},{row}" for k, row in enumerate(rows(time + ",{y}")))]) == Y
    ).all()


def test_options_choose_the_columns_and_give_their_units():
    lines = ["n;Zeit;a;b (counts)", *(f"{k};{2 * k};x;{k}" for k in range(40))]
    assert read(lines, columns=["B"], unit=0.5, time=2, time_unit="ms").tolist() == [
        k / 2 for k in range(40)
    ]


def test_binary_formats():
    book = openpyxl.Workbook()
    for row in [
        ["My test"],
        [],
        [None, "Time (ms)", "Y (mm)"],
        *([None, *r] for r in 1e3 * np.c_[T, Y]),
    ]:
        book.active.append(row)
    book.create_sheet("Notes").append(["nothing"])
    book.save("a.xlsx")
    scipy.io.savemat("a.mat", {"t": T, "y": Y, "note": "text"})
    scipy.io.savemat("b.mat", {"data": {"Time": T[:, None], "y": Y[:, None]}}, do_compression=True)
    scipy.io.savemat("c.mat", {"y": np.repeat(Y, 2), "Ts": 0.001})
    scipy.io.savemat("d.mat", {"scope": np.c_[T, Y]})
    with h5py.File("e.mat", "w", userblock_size=512) as file:
        file["t"], file["y"] = T[None], Y[None]
    with Path("e.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    (
        np.save("a.npy", Y),
        np.save("b.npy", np.array([T, Y])),
        np.save("c.npy", np.rec.fromarrays([T, Y], names="t,y")),
    )
    np.savez("a.npz", t=T, y=Y, u=T)
    for path in sorted(Path().iterdir()):
        assert relative(read_signal(path, "y", 0.002, 1, 40), Y) < 1e-14, path
        path.write_bytes(path.read_bytes()[:200])
        with pytest.raises(InputError, match=path.name):
            read_signal(path, "y", 0.002, 1, 40)


def test_a_file_past_the_limit_is_refused_unread():
    with Path("big.csv").open("wb") as file:
        file.truncate(reading.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit"):
        read_signal("big.csv", "y", 1.0)


def test_real_files():
    record = Record(shared_data("short.lvm"), Layout())
    assert record.values("y", 2, [1, "Response (Trigger)"])[0].tolist() == [0.914018, 1.204792]
    assert record.times() == pytest.approx(3.90625e-5 * np.arange(10))
    record = Record(shared_data("multi_time_column.lvm"), Layout())
    assert record.values("y", 2, ["voltage", "acceleration"])[2] == pytest.approx(
        [-0.034191, 0.467541 * 9.80665]
    )
    assert record.times() == pytest.approx(1.953125e-5 * np.arange(3))
    record = Record(shared_data("rigol_DS2072A-1.csv"), Layout())
    assert record.values("y", 1, ["CH1"])[0] == 0.024
    assert record.timebase()[:2] == pytest.approx((-3.5e-3, 5e-6))
    assert read_signal(shared_data("DATA_EMPS.mat"), "y", 0.001, columns=["qm"]).shape == (
        24_841,
        1,
    )
