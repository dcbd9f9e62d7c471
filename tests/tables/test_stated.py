"""What the user or the file states wins over a name, and two candidates are a refusal."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from harness import shared_data
from hilctl import InputError
from hilctl.tables.reading import Layout, Record

K = np.arange(40)
Y = np.round(1 + np.sin(K / 5), 4)


def rows(template):
    """The signal is 1 ms apart, and `other` is a rising channel that is not its time."""
    return [template.format(k=k, t=k / 1000, y=y, other=k / 400) for k, y in enumerate(Y)]


def record(lines, **layout):
    Path("y.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return Record(Path("y.txt"), Layout(**layout))


def period(found):
    assert found.values("y")[:, 0] == pytest.approx(Y)
    return found.timebase().period


def twincat(other):
    return [f"Name;pos;Name;{other}", "Data-Type;REAL;Data-Type;REAL", *rows("{k};{y};{k};{other}")]


def labview(other, step=0.001):
    head = ["LabVIEW Measurement\t", "X0\t0\t0", f"Delta_X\t{step}\t{step}"]
    return [*head, f"X_Value\tpos\t{other}", *rows("\t{y}\t{other}")]


def codesys(other):
    first = ["0.Variable; " + other, "0.Data; ", *rows("; {t}; {other}")]
    return ["[key]; [value]", *first, "1.Variable; pos", "1.Data; ", *rows("; {t}; {y}")]


def controldesk(other):
    first, *rest = rows(",{t},{other},{y}")
    return ["trace_size,40,40,40", f"trace_names,,{other},pos", "trace_values" + first, *rest]


@pytest.mark.parametrize("layout", [twincat, labview, codesys, controldesk])
@pytest.mark.parametrize("other", ["fTableTime", "Time", "t", "dwell_s"])
def test_a_channel_keeps_its_own_time_unless_the_user_names_another(layout, other):
    assert period(record(layout(other), columns=["pos"])) == pytest.approx(0.001)
    named = record(layout(other), columns=["pos"], time=other)
    assert period(named) == pytest.approx(0.0025)
    assert record(layout(other), columns=[other]).values("y")[:, 0] == pytest.approx(K / 400)


@pytest.mark.parametrize("separator", ": ;\t")
def test_twincats_separators_keep_each_channel_in_its_place(separator):
    head = ["Name|a b|Name|pos", "Data-Type|BIT|Data-Type|REAL", "Unit|(None)|Unit|mm (Length)"]
    head.append("Unit Offset|0|Unit Offset|0")
    body = [*rows("{k}|1|{k}|{y}")[:15], *rows("||{k}|{y}")[15:]]
    lines = [line.replace("|", separator).replace(".", ",") for line in (*head, *body)]
    found = record(lines, columns=["pos"])
    assert found.values("y")[:, 0] == pytest.approx(Y / 1000)
    assert found.times() == pytest.approx(K / 1000)


def test_labviews_step_of_one_is_no_time():
    assert period(record(labview("Time", step=1), columns=["pos"])) == pytest.approx(0.0025)


@pytest.mark.parametrize(
    ("lines", "step", "note"),
    [
        (["# fs = 1000", "y,uptime", *rows("{y},{other}")], 0.001, "and not column uptime"),
        (["# fs = 1000", "Time,y", *rows("{other},{y}")], 0.0025, "the stated rate differs"),
        (["# fs = 1000", "y,simTime", *rows("{y},{other}")], 0.0025, "the stated rate differs"),
        (["# fs = 1000", "y,uptime", *rows("{y},{k}")], 0.001, ""),
        (["y,uptime", *rows("{y},{other}")], 0.0025, "uptime is taken as the time"),
    ],
)
def test_a_rate_is_weighed_against_a_title_and_a_guess_is_told(lines, step, note):
    found = record(lines)
    assert period(found) == pytest.approx(step)
    assert note in " ".join(found.notes) and bool(note) == bool(found.notes)


def test_two_times_are_refused():
    scipy.io.savemat("y.mat", {"y": Y, "cpu_time": K / 400, "Ts": 0.001})
    with pytest.raises(InputError, match="--time"):
        Record(Path("y.mat"), Layout()).values("y")
    for head in (["# fs = 1000", "y,dwell [s],n"], ["y,uptime,runtime"]):
        with pytest.raises(InputError, match="--time"):
            record([*head, *rows("{y},{other},{t}")]).values("y")


def sized(head, **layout):
    width = head[0].count(";") - 1
    return record([*head, *rows("{t};{y}" + ";0" * width)], columns=[2], **layout).values("y")[0, 0]


@pytest.mark.parametrize(
    ("head", "size"),
    [
        (["t;PosFbk (A) (deg)"], np.pi / 180),
        (["t;CurFbk (A) (mA)"], 1e-3),
        (["t;Position (mm) (A)"], 1e-3),
        (["t;Pos (L);Pos (R)"], 1),
        (["t;Deposit (L)"], 1e-3),
        (["t;Command (A)", "s;mm"], 1e-3),
        (["t;sensor_mm", "s;mV"], 1e-3),
        (["t;sensor_mm", "s;V"], 1),
        (["t;AngleDegrees"], np.pi / 180),
        (["t;ANGLEDEGREES"], np.pi / 180),
        (["t;SpeedMmPerMin"], 1e-3 / 60),
        (["t;LoadNm"], 1),
        (["t;speed_mm/s"], 1e-3),
        (["t;位置（mm）"], 1e-3),
        (["t;stage/in;stage/out"], 1),
        (["t;wheel/l;wheel/r"], 1),
        (["t/s;stage/in"], 0.0254),
        (["t;Position/in"], 0.0254),
    ],
)
def test_a_unit_is_the_one_that_is_stated_most_plainly(head, size):
    assert sized(head) == pytest.approx(size)


@pytest.mark.parametrize(
    "head",
    [
        ["t;y (mm) [m]"],
        ["t;y [mm]", "s;um"],
        ["t;stage/in"],
        ["t;PosFbk (A) (counts)"],
        ["t;pos_mm [counts]"],
    ],
)
def test_two_units_are_refused_until_the_user_gives_one(head):
    with pytest.raises(InputError, match="--unit"):
        sized(head)
    assert sized(head, unit="cm") == pytest.approx(0.01)


def test_two_units_of_another_column_do_no_harm():
    assert sized(["t;y;u [mm]", "s;m;V"]) == 1


def test_titles_with_spaces_are_parted_by_wider_gaps():
    head = ["% Model:   a.mph", "% Time (s)    Field (mm), Point: (0, 1)    Force (kN)"]
    found = record([*head, *rows("{t}    {y}    {y}")])
    assert found.values("y", 2, [2, 3])[0] == pytest.approx([1e-3, 1e3])


def test_a_number_that_fits_two_counts_asks_for_the_spreadsheets_letter():
    lines = rows("Source,CH1,,{t},{other},,Source,CH2,,{t},{y}")
    with pytest.raises(InputError, match=r"D, which .*, or E, which .*, or K"):
        record(lines, columns=[4]).values("y")
    assert period(record(lines, columns=["K"], time="J")) == pytest.approx(0.001)
    assert period(record(lines, columns=[11], time=10)) == pytest.approx(0.001)


def test_a_long_list_of_columns_says_how_many_it_leaves_out():
    titles = ",".join(f"c{i}" for i in range(25))
    with pytest.raises(InputError, match=r"c19 and 5 more\."):
        record([titles, *rows("{y}" + ",{y}" * 24)]).values("y")


@pytest.mark.parametrize(
    ("title", "layout", "is_guess"),
    [("y", {}, False), ("Output", {}, False), ("pos", {"columns": [2]}, False), ("pos", {}, True)],
)
def test_only_a_column_that_was_left_over_is_a_guess(title, layout, is_guess):
    found = record([f"t,{title}", *rows("{t},{y}")], **layout)
    found.values("y")
    assert found.has_guessed == is_guess


def test_a_real_twincat_export(cli):
    path = shared_data("twincat_noOS.csv.gz")
    found = Record(path, Layout())
    assert found.values("y", 1, ["var_REAL64"])[:, 0].tolist() == [*range(1000)]
    assert found.times() == pytest.approx(1e-3 * np.arange(1000))
    assert found.values("y", 1, ["func_units_unscaled"])[:, 0].tolist() == [*range(1000)]
    assert ", in V, at 1000 Hz" in found.taken[-1]
    columns = ["--input", "var_INT8", "--output", "var_UINT8"]
    fitted = cli("identify", path, *columns, "--order", 1, "--out", "model.toml", "--json")
    assert fitted.status == 0, fitted.err
    assert json.loads(fitted.out)["model"]["ts"] == 0.001
