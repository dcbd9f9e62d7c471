"""`tell` on recordings with no trigger, on several periods, and on data that cannot be right."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from scipy.interpolate import CubicSpline

import hilctl
from harness import STAGE, relative, write, write_csv
from hilctl.errors import InputError
from hilctl.plant.alignment import Known, align
from systems import rngs

TS, SAMPLES, NOISE = 0.001, 200, 2e-6
T = TS * np.arange(SAMPLES)
AXIS = """
[model]
kind = "tf"
num = [90000.0]
den = [1.0, 420.0, 90000.0]
continuous = true
ts = 0.001
[reference]
kind = "moves"
duration = 0.199
moves = [{ start = 0.03, duration = 0.08, distance = 0.004 }]
"""
MOVING = AXIS + AXIS[AXIS.index("[reference]") :].replace("reference", "first_input")
PERIODIC = "periodic = true\n" + AXIS[: AXIS.index("[reference]")] + '[reference]\nfile = "r.csv"\n'
FINE = 20  # simulated steps in a sample
MACHINE = signal.cont2discrete(([70000.0], [1.0, 350.0, 76000.0]), TS / FINE)


def begin(cli, text, *options):
    assert cli("init", write("e.toml", text), "--out", "run", *options).status == 0
    return ask(cli)


def ask(cli):
    assert cli("ask", "run", "--out", "u.csv").status == 0
    return np.loadtxt("u.csv", delimiter=",", skiprows=1)[:, 1:].squeeze()


def stored(name, trial=0):
    with hilctl.Results("run") as results:
        return (results.signals(trial)[name] if name == "y" else results.settings["reference"]).T[0]


def recording(rng, u, r, early, rate=1.0, held=False, spare=30):
    """What a recorder sees that starts `early` samples before the machine does."""
    k, at = np.arange(len(u)), np.arange(0, early + len(u) + spare, 1 / rate) - early
    fine = np.repeat(np.pad(u, (0, spare + 1), "edge"), FINE)
    motion = signal.lfilter(MACHINE[0][0], MACHINE[1], fine)
    y = np.interp(at, np.arange(len(fine)) / FINE, motion, left=0)

    def seen(values):
        inside = at.clip(0, k[-1])
        shown = values[(inside + 1e-9).astype(int)] if held else CubicSpline(k, values)(inside)
        return np.where(at < 0, 0, shown) + rng.normal(0, NOISE, len(at))

    return {
        "t": TS * (at + early),
        "u": seen(u),
        "r": seen(r),
        "y": y + rng.normal(0, NOISE, len(y)),
    }


def learned(cli, text, column, seed=0, trials=8, **recorder):
    """The machine's true RMS error in the last trials, with `column` or else an exact trigger."""
    rng, errors = np.random.default_rng(seed), []
    u, r = begin(cli, text), stored("r")
    for _ in range(trials):
        early = rng.uniform(20, 200) if column else 0
        file = write_csv("y.csv", **recording(rng, u, r, early, **recorder))
        assert cli("tell", "run", file, "--json", *["--align", column] * bool(column)).lines
        errors.append(r - signal.lfilter(MACHINE[0][0], MACHINE[1], np.repeat(u, FINE))[::FINE])
        u = ask(cli)
    return np.sqrt(np.mean(np.square(errors[-3:])))


@pytest.mark.parametrize(
    ("text", "column", "recorder"),
    [(AXIS, "r", {}), (MOVING, "u", {}), (MOVING, "u", {"rate": 7.3, "held": True})],
    ids=["reference", "input", "held input on a fast recorder"],
)
def test_aligning_learns_as_well_as_an_exact_trigger(cli, tmp_path, text, column, recorder):
    exact = learned(cli, text, None, **recorder)
    (tmp_path / "run").rename("exact")
    assert exact < 3 * NOISE
    # A held input's time is known less finely, so only the error that a sensor shows is the same.
    noise = NOISE * recorder.get("held", False)
    assert np.hypot(learned(cli, text, column, **recorder), noise) < 1.2 * np.hypot(exact, noise)


@settings(max_examples=15)
@given(rngs, st.floats(20, 200), st.sampled_from([0.5, 1, 2.5, 10]), st.booleans())
def test_the_start_is_found_to_a_fraction_of_a_sample(rng, early, rate, held):
    held = held and rate > 2
    u = 0.004 * np.sin(np.pi * T / T[-1]) * np.sin(rng.uniform(50, 300) * T + rng.uniform(0, 6))
    recorded = recording(rng, u, u, early, rate, held)["u"]
    found = align(recorded, 1 / rate, [Known("u", u, {})], periodic=False)
    assert found.place == pytest.approx(early, abs=0.5 / min(rate, 5) if held else 0.02)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda u: 0.98 * u, "differs from the input"),
        (lambda u: 1000 * u, "unit in its title"),
        (lambda u: u.clip(max=0.0039), "differs from the input"),
        (lambda u: np.tile(u, 2), "Record one trial"),
        (lambda u: u[:150], "too short"),
    ],
)
def test_a_recording_of_another_input_is_refused(damage, words):
    u = 0.004 * np.sin(np.pi * T / T[-1]) ** 2
    recorded = damage(recording(np.random.default_rng(0), u, u, 40.3)["u"])
    with pytest.raises(InputError, match=words):
        align(recorded, 1.0, [Known("the input", u, {})], periodic=False)


def test_align_refuses_what_does_not_fix_the_time_or_is_stale(cli):
    rng, u, r = np.random.default_rng(0), begin(cli, AXIS), stored("r")
    file = write_csv("y.csv", **recording(rng, u, r, 50.5))
    assert cli("tell", "run", file, "--align", "u").failed(2, "fix the time", "[first_input]")
    assert cli("tell", "run", file, "--align", "y").failed(2, "output itself")
    assert cli("tell", "run", file, "--align", "r", "--start", 0).failed(2, "only one of")
    assert "matches the reference" in cli("tell", "run", file, "--align", "r").out
    columns = recording(rng, u := ask(cli), r, 50.5)
    columns["u [mV]"] = 1000 * columns.pop("u")
    assert cli("tell", "run", write_csv("y.csv", **columns), "--align", "u").status == 0
    ask(cli)
    file = write_csv("y.csv", **recording(rng, u, r, 80.2))
    assert cli("tell", "run", file, "--align", "u").failed(2, "trial 1's input")


def test_any_one_channel_aligns_them_all(cli):
    def r(t):
        return np.column_stack([np.exp(-(((t - at) / 0.02) ** 2)) for at in (0.08, 0.12)]) * [1, 3]

    write_csv("r.csv", t=T, r1=r(T)[:, 0], r2=r(T)[:, 1])
    model = "{ kind = 'ss', a = [[0.5, 0], [0, 0.5]], b = [[1, 0], [0, 1]], c = [[1, 0], [0, 1]]"
    begin(cli, f"model = {model}, ts = 0.001 }}\nreference = {{ file = 'r.csv' }}")
    t = np.arange(0, 0.3, 0.0004)
    seen = r(t - 0.03337)
    file = write_csv("y.csv", t=t, CH3=seen[:, 1], y1=0.5 * seen[:, 0], y2=0.2 * seen[:, 1])
    assert "the reference r2" in cli("tell", "run", file, "--align", "CH3").out
    assert relative(stored("y"), 0.5 * r(T)[:, 0]) < 1e-4


def wave(t):
    return np.sin(10 * np.pi * t) + 0.3 * np.cos(30 * np.pi * t + 1)


@pytest.mark.parametrize("options", [[], ["--align", "r"]])
def test_whole_periods_after_the_settling_one_are_averaged(cli, options):
    write_csv("r.csv", t=T, r=wave(T))
    begin(cli, PERIODIC)
    t = np.arange(-0.0773 if options else 0, 0.87, TS / 2)
    offsets = np.array([5.0, 0.3, -0.1, -0.2, 9.0])[(t.clip(0) / 0.2 + 0.002).astype(int)]
    file = write_csv("y.csv", t=t - t[0], r=wave(t), y=0.5 * wave(t) + offsets)
    assert "Periods 2 to 4" in cli("tell", "run", file, *options).out
    assert relative(stored("y")[3:-3], 0.5 * wave(T)[3:-3]) < 1e-3


@pytest.mark.parametrize("from_rest", [True, False])
def test_like_cycles_fix_the_time_only_from_rest(from_rest):
    at, known = np.arange(700) - 90.4, [Known("r", np.sin(40 * np.pi * T), {})]
    recorded = np.sin(40 * np.pi * TS * (at.clip(0) if from_rest else at))
    recorded += np.random.default_rng(0).normal(0, 1e-3, len(at))
    if from_rest:
        found = align(recorded, 1.0, known, periodic=True)
        assert (found.place, found.periods) == (pytest.approx(90.4, abs=0.01), 3)
    else:
        with pytest.raises(InputError, match="does not fix the time"):
            align(recorded, 1.0, known, periodic=True)


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        (lambda u, y: np.rint(y / 5e-8) % 2**16 * 5e-8, "wraps"),
        (lambda u, y: np.rint(y / 1e-7) % 2**16 * 1e-7, "wraps"),
        (lambda u, y: (y + 0.001) % 0.003, "wraps"),
        (lambda u, y: 1000 * y, "Give its unit"),
    ],
)
def test_an_implausible_measurement_needs_force(cli, wrong, words):
    u = begin(cli, MOVING, "--law", "repeat")
    y = recording(np.random.default_rng(0), u, u, 0)["y"][:SAMPLES]
    file = write_csv("y.csv", t=T, y=wrong(u, y))
    assert cli("tell", "run", file).failed(2, words, "--force")
    [line] = cli("tell", "run", file, "--force", "--json").lines
    assert line["trial"] == 0 and any("Forced" in note for note in line["notes"])


@pytest.mark.parametrize(
    ("odd", "words"),
    [
        (lambda u: T + 12.5, "as the time"),
        (lambda u: 1000 * T, "as the time"),
        (lambda u: u, "copy of the input"),
    ],
)
@pytest.mark.parametrize("stated", [{"title": "y"}, {"title": "pos", "named": True}])
def test_a_ramp_or_a_copy_is_refused_only_in_a_column_that_was_guessed(cli, odd, words, stated):
    y = odd(begin(cli, MOVING, "--law", "repeat"))
    assert cli("tell", "run", write_csv("y.csv", t=T, pos=y)).failed(2, words, "--force")
    options = ["--column", "pos"] if stated.get("named") else []
    file = write_csv("y.csv", t=T, **{stated["title"]: y})
    [line] = cli("tell", "run", file, *options, "--json").lines
    assert any(words in note and "Forced" not in note for note in line["notes"])
    np.testing.assert_allclose(stored("y"), y, rtol=1e-12)


@pytest.mark.parametrize(
    "true",
    [
        lambda y: y + 300.0,  # a sensor's offset
        lambda y: y + 1e-3 * np.exp(50 * T) * np.sin(400 * T),  # a machine that goes unstable
        lambda y: y + 5 * np.sin(100 * np.pi * T),  # a disturbance
    ],
)
def test_a_large_measurement_that_is_no_scaled_copy_is_taken_with_a_note(cli, true):
    u = begin(cli, MOVING, "--law", "repeat")
    y = true(recording(np.random.default_rng(0), u, u, 0)["y"][:SAMPLES])
    [line] = cli("tell", "run", write_csv("y.csv", t=T, y=y), "--json").lines
    assert any("taken as it is" in note and "times the size" in note for note in line["notes"])


def test_a_scaled_copy_of_a_recent_trial_is_a_slip_of_units(cli):
    begin(cli, MOVING, "--law", "repeat")
    y = 1e-3 * np.sin(100 * np.pi * T)
    assert cli("tell", "run", write_csv("y.csv", t=T, y=y)).status == 0
    ask(cli)
    assert cli("tell", "run", write_csv("y.csv", t=T, y=1e3 * y)).failed(2, "Give its unit")


def test_identify_advises_only_flags_that_it_has(cli):
    write_csv("d.csv", t=T, volts=np.sin(T), **{"pos [furlong]": np.cos(T)})
    identify = "identify", "d.csv", "--out", "m.toml"
    assert cli(*identify).failed(2, "(--input)")
    assert cli(*identify, "--input", "volts").failed(2, "(--output)")
    assert cli(*identify, "--input", "volts", "--output", "pos").failed(2, "(--output-unit)")


def test_identify_replaces_its_own_excitation_of_any_width_and_nothing_else(cli):
    excite = "identify", "--excite", "1", "--ts", "0.1", "--out"
    assert [cli(*excite, "e.csv", "--channels", count).status for count in (1, 3, 2)] == [0] * 3
    assert cli(*excite, write_csv("d.csv", t=T, u=T, y=T)).failed(2, "did not write it")


def test_too_small_an_output_counts_only_against_a_similar_trial(cli):
    u = begin(cli, MOVING, "--law", "repeat")
    y = recording(np.random.default_rng(0), u, u, 0)["y"][:SAMPLES]
    for gain in (0.001, -8):
        assert "--force" not in cli("tell", "run", write_csv("y.csv", t=T, y=gain * y)).err
        ask(cli)
    assert cli("tell", "run", write_csv("y.csv", t=T, y=0.002 * y)).failed(2, "trial 1", "similar")


def test_tell_says_what_it_took_and_takes_the_readers_options(cli):
    begin(cli, AXIS, "--law", "repeat")
    uneven = np.delete(np.arange(0, 0.21, 0.0002), [100, 101, 102, 500])
    file = write_csv("y.csv", t=uneven, **{"pos [mm]": np.sin(20 * uneven)})
    assert cli("tell", "run", file).failed(2, "interpolate")
    told = cli("tell", "run", file, "--interpolate", "--json")
    assert len(told.lines) == 1 and "pos" in told.err and "mm" in told.err
    assert relative(stored("y"), 0.001 * np.sin(20 * T)) < 1e-4
    ask(cli)
    file = write_csv("y.csv", t=np.zeros(SAMPLES), y=0.001 * np.cos(20 * T))
    assert cli("tell", "run", file, "--no-time").status == 0
    assert relative(stored("y", 1), 0.001 * np.cos(20 * T)) < 1e-12


def test_the_readers_options_serve_a_reference_and_identify(cli):
    u = np.random.default_rng(0).normal(size=300)
    write_csv("d.csv", t=np.zeros(300), u=u, y=signal.lfilter([0, 1], [1, -0.5], u))
    table = AXIS[: AXIS.index("[reference]")] + '[reference]\nfile = "d.csv"\ncolumns = ["u"]\n'
    assert cli("init", write("e.toml", table + 'align = "u"'), "--out", "a").failed(2, "Give start")
    begin(cli, table + "no_time = true")
    assert np.array_equal(stored("r"), u)
    identify = "identify", "d.csv", "--out", "m.toml"
    assert cli(*identify, "--align", "u").failed(2, "is for tell")
    assert cli(*identify, "--no-time").failed(2, "--ts")


@pytest.mark.parametrize(
    ("data", "name"),
    [
        ("Größe".encode("cp1252"), "Größe"),
        ("Grö".encode() + "ße".encode("cp1252"), "Größe"),
        (b'x" # ' + "表示".encode("cp932") + b' "', "x"),
    ],
)
def test_an_experiment_file_in_a_code_page_is_read(tmp_path, data, name):
    (tmp_path / "e.toml").write_bytes(b'name = "' + data + b'"' + STAGE.encode())
    assert hilctl.Experiment.load("e.toml").name == name


def test_text_in_another_scripts_code_page_is_not_misread_in_silence(cli, tmp_path, caplog):
    (tmp_path / "e.toml").write_bytes(f'name = "表示"{STAGE}'.encode("cp932"))
    assert cli("init", "e.toml", "--out", "run").failed(2, "Shift JIS (cp932)", "UTF-8")
    (tmp_path / "e.toml").write_bytes(f'name = "Стенд"{STAGE}'.encode("cp1251"))
    hilctl.Experiment.load("e.toml")
    assert "Save it as UTF-8" in caplog.text
