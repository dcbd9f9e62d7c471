"""The commands that someone with their own machine and files uses."""

import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import control
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import hilctl
from harness import SCRIPTED, STAGE, read_csv, relative, shared_data, write, write_csv
from systems import rngs, roots

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.system
@settings(max_examples=6)
@given(rngs, st.integers(1, 4), st.integers(1, 12))
def test_identify_finds_a_random_system_and_its_delay(rng, order, delay):
    den = np.poly(roots(rng, order, 0.5, 0.95)).real
    u = hilctl.excitation(0.01, 30, 1.0, (0.1, 45))[:, 0]
    clean = signal.lfilter([0] * delay + [1.0, 0.5], den, u)
    noisy = clean + 5 + rng.normal(0, 0.02 * clean.std(), len(u))
    found = hilctl.identify(u[300:], noisy[300:], 0.01)  # it starts in motion, and has an offset
    assert found.facts["delay"] == delay and found.facts["fit"] > 0.97
    assert relative(found.model.simulate(u), clean) < 0.01


def test_the_excitation_keeps_to_its_amplitude_and_band():
    u = hilctl.excitation(0.001, 4, 2.5, (5, 60))[:, 0]
    power, f = np.abs(np.fft.rfft(u)) ** 2, np.fft.rfftfreq(len(u), 0.001)
    assert np.abs(u).max() == 2.5 and u[0] == u[-1] == 0 and u.std() > 1
    assert power[(f > 4) & (f < 61)].sum() > 0.99 * power.sum()


@pytest.mark.system
def test_the_emps_record_gives_the_published_parameters(cli):
    model = "--model", f"{EXAMPLES / 'emps.py'}:build"
    columns = "--input", "vir", "--output", "qm"
    [line] = cli(
        "identify", shared_data("DATA_EMPS.mat"), *columns, *model, "--out", "m.toml", "--json"
    ).lines
    found = [line["parameters"][name] for name in ("mass", "viscous", "coulomb")]
    assert found == pytest.approx([95.11, 203.5, 20.39], rel=0.02)
    task = write("task.toml", 'model.file = "m.toml"\nreference.values = [0, 0, 0, 0, 0]')
    assert hilctl.Experiment.load(task).model.parameters["mass"] == found[0]


def test_named_parameters_from_a_noisy_record():
    truth = hilctl.Experiment.load("mass-spring").model.with_parameters({"nu": 0.6, "kappa0": 2.5})
    u = hilctl.excitation(0.01, 60, 4.0, (0.05, 1.5))
    y = truth.simulate(u) + np.random.default_rng(0).normal(0, 0.002, u.shape)
    found = hilctl.identify_parameters(
        hilctl.Experiment.load("mass-spring").model, u[500:], y[500:]
    )
    p = found.model.parameters
    assert (p["nu"] / p["m"], p["kappa0"] / p["m"]) == pytest.approx((0.6, 2.5), rel=0.02)


def test_identify_overwrites_only_its_own_files(cli):
    record = write_csv("r.csv", t=0.1 * np.arange(200), u=np.ones(200), y=np.ones(200))
    assert cli("identify", record, "--out", write("stage.toml", STAGE)).failed(
        2, "did not write it"
    )
    assert cli("identify", "--excite", 1, "--ts", 0.01, "--out", record).failed(2, "did not write")
    assert cli("identify", record, "--out", "m.toml").failed(2, "must both vary")


def test_identify_resamples_without_aliasing(cli):
    u = hilctl.excitation(0.002, 6, 1)[:, 0]
    num, den, _ = signal.cont2discrete(([25.0], [1, 40, 1e4]), 0.002)
    record = write_csv(
        "r.csv", t=0.002 * np.arange(len(u)), u=u, y=1e6 * signal.lfilter(num[0], den, u)
    )
    [line] = cli(
        "identify", record, "--ts", 0.01, "--output-unit", "1E-6", "--out", "m.toml", "--json"
    ).lines
    assert sum(line["model"]["num"]) / sum(line["model"]["den"]) == pytest.approx(0.0025, rel=0.01)


def test_models_from_other_tools():
    num, den, u = [2.0, 30.0], [1.0, 8.0, 90.0], np.random.default_rng(0).normal(size=50)
    held = signal.cont2discrete((num, den), 0.01)
    expected = signal.lfilter(held[0][0], held[1], u)
    tf, lti = control.tf(num, den), signal.lti(num, den)
    for system in (
        tf,
        control.ss(tf),
        control.c2d(tf, 0.01),
        lti,
        lti.to_zpk(),
        lti.to_ss(),
        lti.to_discrete(0.01),
    ):
        assert relative(hilctl.from_system(system, 0.01).simulate(u), expected) < 1e-10
    two = control.tf([[num, [0]], [[1], num]], [[den, [1]], [[1, 5], den]])
    assert relative(hilctl.from_system(two, 0.01).simulate(np.c_[0 * u, u])[:, 1], expected) < 1e-10
    with pytest.raises(hilctl.InputError, match="continuous, so give ts"):
        hilctl.from_system(tf)

    ss, zpk = lti.to_ss(), lti.to_zpk()
    for variables, keys in [
        ({"A": ss.A, "B": ss.B, "C": ss.C, "D": ss.D, "Ts": 0}, {"ts": 0.01}),
        ({"num": held[0], "den": held[1], "Ts": 0.01}, {}),
        ({"z": zpk.zeros, "p": zpk.poles, "k": zpk.gain}, {"ts": 0.01, "continuous": True}),
    ]:
        scipy.io.savemat("m.mat", variables)
        table = {"model": {"kind": "mat", "file": "m.mat"} | keys, "reference": u}
        assert relative(hilctl.Experiment.from_settings(table).model.simulate(u), expected) < 1e-10


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_experiment_from_a_windows_editor(encoding):
    Path("data").mkdir()
    write("data/new.csv", "Time [ms];R [µm]\n0;0\n10;1,5\n20;3")
    text = '# 20 µm\n[model]\nkind = "tf"\nnum = 1\nden = [1, 0]\nts = 0.01\n'
    text += '[reference]\nfile = "data\\new.csv"\n'
    Path("e.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert hilctl.Experiment.load("e.toml").reference[:, 0].tolist() == [0, 1.5e-6, 3e-6]
    for wrong, hint in [(("0.01", "0,01"), "decimal point"), (('"tf"', "“tf”"), "straight quotes")]:
        with pytest.raises(hilctl.InputError, match=hint):
            hilctl.Experiment.load(write("e.toml", text.replace(*wrong)))


def test_a_bad_or_stale_measurement_leaves_the_run_as_it_was(cli):
    cli("init", write("stage.toml", STAGE), "--out", "run")
    t = 0.01 * np.arange(61)
    for y in (0 * t, 0.01 * t):
        cli("ask", "run", "--out", "u.csv")
        assert cli("tell", "run", "u.csv").failed(2, 'no column "y"')
        assert cli("tell", "run", write_csv("y.csv", t=t, y=y)).status == 0
    cli("ask", "run", "--out", "u.csv")
    assert cli("tell", "run", "y.csv").failed(2, "very measurement of trial 1", "--again")
    assert len(cli("history", "run", "--json").lines) == 2
    assert cli("tell", "run", "y.csv", "--again", "--json").lines[0]["trial"] == 2


def test_every_export_has_every_digit(cli):
    cli("run", write("stage.toml", STAGE), "--out", "run", "--no-report")
    for name in ("a.csv", "a.mat", "a.npz", "1 best.h"):
        assert cli("export", "run", "--out", name).status == 0
    u = read_csv("a.csv")["u"]
    assert (scipy.io.loadmat("a.mat")["u"][:, 0] == u).all() and (np.load("a.npz")["u"] == u).all()
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    loop = 'for (int k = 0; k < HILCTL_1_BEST_SAMPLES; k++) printf("%.17g ", hilctl_1_best_u[k]);'
    write("main.c", f'#include <stdio.h>\n#include "1 best.h"\nint main(void) {{ {loop} }}')
    printed = subprocess.check_output("cc -std=c99 -Wall -Werror main.c && ./a.out", shell=True)
    assert [*map(float, printed.split())] == u.tolist()


def findings(cli, *arguments):
    return {line["topic"]: line for line in cli("check", *arguments, "--json").lines}


def test_check(cli):
    found = findings(cli, "printhead")
    assert all(line["ok"] for line in found.values()) and found["recommended"]["law"] == "adaptive"
    assert found["zeros"]["zeros"][0] == pytest.approx([33.1, 0]) and not found["inverse"]["stable"]
    assert "5 stable and 2 unstable" in found["inversion"]["text"]

    early = "reference.moves=[{start=0.05, duration=1.0, distance=0.25}]"
    found = findings(
        cli, "unstable-zero", "--law", "nilc", "--set", early, "--set", "limits.u_max=0.1"
    )
    assert [topic for topic, line in found.items() if not line["ok"]] == [
        "pre-actuation",
        "law",
        "predicted input",
    ]
    assert found["pre-actuation"]["needed"] == pytest.approx(0.016 * 12)


def test_checks_condition_is_the_textbooks(cli):
    flags = "--law", "p-type", "--set", "law.gain=2.2", "--set", "law.filter.cutoff=20"
    found = findings(cli, write("stage.toml", STAGE), *flags)["convergence"]
    z = np.exp(1j * np.linspace(0, np.pi, 5000))
    q = np.abs(signal.freqz(*signal.butter(2, 20, fs=100), np.angle(z))[1]) ** 2
    peak = np.abs(q * (1 - 2.2 * z * (0.5 * z - 0.1) / (z**2 - 0.9 * z + 0.3))).max()
    assert found["peak"] == pytest.approx(peak, rel=1e-3) and found["ok"] == (peak < 1)


def test_a_report_stands_alone_and_keeps_a_users_text_as_text(cli):
    name = '_<b onload="x">$\\oops$&amp;'
    cli("run", "printhead", "--trials", 3, "--out", name, "--set", "name=<script>alert(1)</script>")
    cli("run", "ejet", "--trials", 2, "--out", "drop", "--no-report")
    assert cli("report", name, "drop", "--out", "both.html").status == 0
    for path in (Path(name, "report.html"), Path("both.html")):
        tags, texts, parser = [], [], HTMLParser()
        parser.handle_starttag = lambda tag, attributes, tags=tags: tags.append(
            (tag, dict(attributes))
        )
        parser.handle_data = texts.append
        parser.feed(path.read_text())
        assert not {"script", "b", "link"} & {tag for tag, _ in tags}
        assert all(found["src"].startswith("data:") for tag, found in tags if tag == "img")
        assert name in "".join(texts) and "<script>alert(1)</script>" in "".join(texts)
        assert re.search("Convergence.*spectrum.*Hybrid.*Events.*Settings", "".join(texts), re.S)


def test_the_conformance_suite_passes_our_plants_and_fails_one_that_ignores_stop():
    for name in ("printhead", "mass-spring", "cart-pendulum", "unstable-zero", "ejet"):
        assert len(hilctl.check_plant(name)) == 5
    with pytest.raises(hilctl.PlantError, match=r"Aborted at once.*ran the trial"):
        hilctl.check_plant(write("scripted.toml", SCRIPTED), arm=True)
