"""A frequency response is read as its file or the user states it, and any guess is said."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import control
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import hilctl
from hilctl.errors import InputError
from hilctl.experiment.model_table import open_model, stored_model
from tests.harness import shared_data

CASES = Path(__file__).parents[1] / "cases/responses"
TS = 0.001
F, DB, DEG = np.loadtxt(CASES / "clean.csv", delimiter=",", skiprows=1).T
SIZE, RAD, W = 10 ** (DB / 20), np.radians(DEG), 2 * np.pi * F
G = SIZE * np.exp(1j * RAD)
HOLD = (1 - np.exp(-1j * W * TS)) / (1j * W * TS)


def read(path, **keys):
    return open_model({"kind": "frf", "file": str(path), "ts": TS} | keys, Path(), "model")


def is_right(model, g=G):
    np.testing.assert_allclose(model.f, F, rtol=1e-6)
    np.testing.assert_allclose(model.g.reshape(np.shape(g)), g, rtol=1e-5)


@pytest.fixture
def saved(tmp_path):
    """A dict of variables as a .mat file, or a list of titles and columns as text."""

    def save(content):
        if isinstance(content, dict):
            scipy.io.savemat(path := tmp_path / "r.mat", content)
            return path
        titles, *columns = content
        rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
        (path := tmp_path / "r.csv").write_text("\n".join([titles, *rows, ""]), encoding="utf-8")
        return path

    return save


CHANNEL_2 = {"magnitude": "Channel 2 Magnitude (dB)", "phase": "Channel 2 Phase"}


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("clean.csv", {}),
        ("bode100.csv", {}),
        ("names.mat", {}),
        ("names.mat", {"columns": {"frequency": "f", "response": "H"}}),
        ("names.mat", {"columns": {"frequency": 1, "response": 2}}),
        ("extra_column.csv", {"columns": CHANNEL_2}),
        ("extra_column.csv", {"columns": {"magnitude": 3}}),
        ("logf.csv", {"units": {"frequency": "log10(Hz)"}}),
    ],
)
def test_the_cases(name, keys, caplog):
    is_right(read(CASES / name, **keys))
    assert not caplog.text


def test_unwrapped_radians_once_they_are_named():
    is_right(read(CASES / "radians.csv", units={"phase": "rad"}), G * np.exp(-3j * W * TS))


@pytest.mark.parametrize(
    ("name", "option"),
    [("logf.csv", "log10"), ("radians.csv", 'phase = "rad"'), ("extra_column.csv", "columns =")],
)
def test_a_case_with_two_readings_names_the_option(name, option):
    with pytest.raises(InputError, match=option):
        read(CASES / name)


FRD = {"Frequency": F, "ResponseData": G}
POLAR = {"frequency": 1, "magnitude": 2, "phase": 3}
STATED = {"frequency": "rad/s", "magnitude": "dB", "phase": "rad"}


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (["Hz,dB,deg", F, DB, DEG], {}),
        (["freqHz,magdB,phaseRad", F, DB, RAD], {}),
        (["FreqKHz,Gain_dB,Phase_deg", F / 1e3, DB, DEG], {}),
        (["w_rad_s,Mag (abs),Phase (rad)", W, SIZE, RAD], {}),
        (["Frequenz [Hz],Betrag [dB],Phase [Grad]", F, DB, DEG], {}),
        (
            [
                "Frequency (Hz),Trace 1: Gain: Real (),Trace 1: Gain: Imaginary ()",
                F,
                G.real,
                G.imag,
            ],
            {},
        ),
        (["f,Re(H),Im(H)", F, G.real, G.imag], {}),
        (["X [Hz],Plant [dB],Plant [°],Coherence", F, DB, DEG, F * 0 + 1], {}),
        (["Frequency response magnitude [dB],Phase [deg],f", DB, DEG, F], {}),
        (["Sample freq [Hz],Freq [Hz],Gain [dB],Phase [deg]", F * 0 + 1e3, F, DB, DEG], {}),
        (["f [Hz],Gain [dB],omega [rad/s],Phase [deg]", F, DB, W, DEG], {}),
        (["Frequency (log) [Hz],Log Mag [dB],Phase [deg]", F, DB, DEG], {}),
        (["f,Magnitude [mm/V],Phase [deg]", F, 1e3 * SIZE, DEG], {}),
        (["f,Magnitude [dB re 1 µm/A],Phase [deg]", F, DB + 120, DEG], {}),
        (["f,H", F, G], {}),
        (["f,dB,deg,RBW [Hz],F [N],T [°C]", F, DB, DEG, F / 10, 3 * F, 2 * F], {}),
        (["Sample frequency (Hz),Mag (S/H),angledeg", F, SIZE, DEG], {}),
        (["f,H", F, [f"{g.real:.9g} {g.imag:+.9g}i" for g in G]], {"columns": {"response": "H"}}),
        (["", W, DB, RAD], {"columns": POLAR, "units": STATED}),
        (["phase [deg],f [Hz],gain", W, DB, RAD], {"columns": POLAR, "units": STATED}),
        (
            ["a,b,c", F, G.imag, G.real],
            {"columns": {"frequency": "a", "real": 3, "imag": "b"}, "units": {"frequency": "Hz"}},
        ),
        ({"f": F, "g": G, "U": 2 * G, "Ts": TS}, {}),
        ({"f": F, "g": 2 * G, "P": G}, {"columns": {"response": "P"}}),
        ({"a": {"f": 2 * F, "g": G}, "b": {"f": F, "g": G}}, {"columns": {"response": "b.g"}}),
        ({"data": np.c_[F, G]}, {"columns": {"frequency": 1}, "units": {"frequency": "Hz"}}),
        ({"data": np.c_[W, DB, RAD]}, {"columns": POLAR, "units": STATED}),
        (FRD | {"Frequency": W, "FrequencyUnit": "rad/TimeUnit", "Ts": -1}, {}),
        (FRD | {"Frequency": W, "Units": "rad/s"}, {}),
        (FRD | {"Frequency": W}, {"units": {"frequency": "rad/s"}}),
        ({"f": F, "g": G, "Ts": 0}, {"continuous": False}),
    ],
)
def test_what_is_stated_is_used_with_no_remark(saved, content, keys, caplog):
    is_right(read(saved(content), **keys))
    assert not caplog.text


@pytest.mark.parametrize(
    ("content", "remark"),
    [
        (["freq,mag,phase", F, SIZE, DEG], "freq .* hertz; mag .* not in dB; phase .* degrees"),
        ({"wout": W, "mag": SIZE, "phase": DEG}, "wout is taken to be in rad/s"),
        ({"w": W, "H": G}, "w is taken to be in rad/s"),
        (["f,re,im,mag [dB],phase [deg]", F, G.real, G.imag, DB, DEG], "taken from re"),
        (["f,gain [counts/A],phase [deg]", F, SIZE, DEG], "taken to be in SI units"),
        (FRD, "Frequency is taken to be in hertz"),
    ],
)
def test_a_guess_says_what_it_took(saved, content, remark, caplog):
    is_right(read(saved(content)))
    assert re.search(remark, caplog.text)


@pytest.mark.parametrize(
    ("content", "keys", "cause"),
    [
        (FRD | {"Frequency": W}, {}, 'no FrequencyUnit.*frequency = "rad/s"'),
        (FRD | {"Frequency": 2 * F, "Ts": TS}, {}, "no FrequencyUnit"),
        ({"f": F, "g": G, "Ts": 2 * TS}, {}, "discrete with a period of 0.002"),
        ({"f": F, "re": G.real, "im": G.imag, "Ts": 2 * TS}, {}, "period of 0.002"),
        ({"f": F, "P": G, "S": G}, {}, "several responses: P, S.*response ="),
        ({"f": F, "g": SIZE, "phase": DEG}, {}, "columns ="),
        (FRD | {"OutputUnit": "mm"}, {}, "OutputUnit is mm"),
        (FRD | {"InputDelay": 0.1}, {}, "absorbDelay"),
        (["f1 [Hz],f2 [Hz],dB,deg", F, 2 * F, DB, DEG], {}, "several .* frequency ="),
        (["f,Amplitude [dBm],deg", F, DB + 90, DEG], {}, "is a level"),
        (["w [rad/sample],dB,deg", W * TS, DB, DEG], {}, "no frequency in hertz"),
        (["f,gain,deg", F, DB, DEG], {}, 'magnitude = "dB"'),
        (["f,H", F, [*G[:-1], "x"]], {}, "line 121"),
        (["f,H", ["x", *F[1:]], G], {"columns": {"frequency": 1}}, "line 2"),
        (["f,dB,deg", F, DB, DEG], {"units": {"phase": "mm"}}, 'units.phase = "mm" is unknown'),
        (["f,dB,deg", F, DB, DEG], {"units": {"frequency": "ms"}}, "units.frequency"),
        (["f,dB,deg", F, DB, DEG], {"columns": {"phase": 2, "magnitude": 2}}, "twice"),
        (["f,dB,deg", F, DB, DEG], {"columns": {"phase": 3, "real": 2}}, "or real and imag"),
        (["f,dB,deg", F, DB, DEG], {"columns": {"phase": "angle"}}, 'no column "angle"'),
    ],
)
def test_what_has_two_readings_or_none_is_refused(saved, content, keys, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(content), **keys)


def test_several_channels_in_the_order_that_is_named(saved):
    path = saved(["f,re21,im21,re11,im11", F, 2 * G.real, 2 * G.imag, G.real, G.imag])
    model = read(path, columns={"real": [4, 2], "imag": [5, 3]}, inputs=1)
    is_right(model, np.c_[G, 2 * G])
    row = read(saved({"f": F, "g": np.array([[G, 2 * G]])}), inputs=2)
    assert (row.outputs, row.inputs) == (1, 2)
    is_right(row, np.c_[G, 2 * G])


@pytest.mark.parametrize("polar", [True, False])
def test_ltspice(tmp_path, polar):
    cells = [f"({m:.9e}dB,{p:.9e}°)" for m, p in zip(DB, DEG, strict=True)]
    cells = cells if polar else [f"{g.real:.9e},{g.imag:.9e}" for g in G]
    rows = [f"{f:.9e}\t{cell}\r\n" for f, cell in zip(F, cells, strict=True)]
    (tmp_path / "ac.txt").write_bytes("".join(["Freq.\tV(out)\r\n", *rows]).encode("cp1252"))
    is_right(read(tmp_path / "ac.txt"))


def test_a_continuous_response_gets_the_lag_of_the_hold(saved, caplog):
    system = control.tf([9e4], [1, 420, 9e4])
    g = system(1j * W)
    models = [
        read(saved({"f": F, "g": g, "Ts": 0.0})),
        read(saved(["f,H", F, g]), continuous=True),
        open_model(control.frd(g, W), Path(), "model", TS),
    ]
    assert caplog.text.count("the hold's lag is added") == 1
    exact = control.c2d(system, TS)(np.exp(1j * W * TS))
    for model in models:
        is_right(model, g * HOLD)
        is_right(stored_model(model.to_table()), g * HOLD)
        np.testing.assert_allclose(model.g.ravel()[F < 100], exact[F < 100], rtol=2e-3)


def test_a_run_that_stored_a_continuous_response_without_the_hold_goes_on_with_it(saved):
    g = control.tf([9e4], [1, 420, 9e4])(1j * W)
    table = {"kind": "frf", "file": str(saved({"f": F, "g": g, "Ts": 0.0})), "ts": TS}
    task = {"reference": np.sin(np.linspace(0, np.pi, 50)) ** 2}
    as_released = hilctl.Experiment.from_settings(task | {"model": table | {"continuous": False}})
    hilctl.Run.create(as_released, "run").close()
    with hilctl.Run.open("run", hilctl.Experiment.from_settings(task | {"model": table})) as run:
        is_right(run.experiment.model, g)


def test_the_period_of_an_frd_from_python(caplog):
    is_right(open_model(control.frd(G, W, dt=TS), Path(), "model", TS))
    assert not caplog.text
    is_right(open_model(control.frd(G, W, dt=None), Path(), "model", TS))
    assert "dt=None" in caplog.text
    with pytest.raises(InputError, match=r"period of 0\.002"):
        open_model(control.frd(G, W, dt=2 * TS), Path(), "model", TS)


def test_an_frd_object_from_matlab():
    pytest.importorskip("matio")
    path, keys = shared_data("fditools_frd.mat"), {"ts": 0.0005}
    with pytest.raises(InputError, match="several responses: Pv, Pp"):
        read(path, **keys)
    keys["columns"] = {"response": "frf.Pv"}
    model = read(path, continuous=False, **keys)
    assert model.g.shape == (423, 2, 1)
    assert model.f[[0, -1]] == pytest.approx([0.1, 1000])
    assert model.g[0, 0, 0] == pytest.approx(1.00618 + 0.56343j, abs=1e-5)
    assert read(path, **keys).g[-1] == pytest.approx(model.g[-1] * -2j / np.pi)


def test_check_shows_the_guess(saved, tmp_path):
    saved(FRD)
    (tmp_path / "r.txt").write_text("r\n" + "\n".join(map(str, np.hanning(40))))
    (tmp_path / "e.toml").write_text(
        f'model = {{ kind = "frf", file = "r.mat", ts = {TS} }}\nreference = {{ file = "r.txt" }}'
    )
    command = [shutil.which("hilctl", path=Path(sys.executable).parent), "check", "e.toml"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.stderr.count("In r.mat, Frequency is taken to be in hertz") == 1
    assert "a measured frequency response" in done.stdout


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    frequency=st.sampled_from([("Frequency", "Hz", F), ("f", "kHz", F / 1e3), ("ω", "rad/s", W)]),
    pair=st.sampled_from(
        [
            [("Magnitude", "dB", DB), ("Phase", "°", DEG)],
            [("Gain", "dB", DB), ("Gain: Phase", "rad", np.unwrap(RAD))],
            [("Amplitude", "V/V", SIZE), ("Angle", "deg", DEG % 360)],
            [("Real", "mm/V", 1e3 * G.real), ("Imag", "mm/V", 1e3 * G.imag)],
        ]
    ),
    order=st.permutations(range(3)),
    form=st.sampled_from(["{} [{}]", "{} ({})", "{}[{}]", '"{} ({})"']),
    spell=st.sampled_from([str, str.upper, str.lower]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
    digits=st.sampled_from([".12f", ".9e", "+.9E"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    step=st.sampled_from([1, -1]),
)
def test_a_response_is_the_same_however_it_is_saved(
    tmp_path_factory, frequency, pair, order, form, spell, marks, digits, encoding, end, step
):
    columns = [[frequency, *pair][place] for place in order]
    rows = [[spell(form.format(name, unit)) for name, unit, _ in columns]]
    for row in np.column_stack([values for *_, values in columns])[::step]:
        rows.append([format(value, digits).replace(".", marks[1]) for value in row])
    path = tmp_path_factory.getbasetemp() / "response.csv"
    text = "".join(marks[0].join(row) + end for row in rows)
    path.write_bytes(
        (text.replace("ω", "w").replace("Ω", "W") if encoding == "cp1252" else text).encode(
            encoding
        )
    )
    is_right(read(path))
