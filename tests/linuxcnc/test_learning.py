"""Learning on the real HAL, and the gains that come of it. `-s` shows the figures."""

from pathlib import Path
from threading import Event

import numpy as np
import pytest

import hilctl
from hals import AXIS, TS, emulated, experiment, halcmd, needs_linuxcnc, rms, smooth
from harness import program

pytestmark = [pytest.mark.system, needs_linuxcnc]

T = TS * np.arange(1001)


def trapezoid():
    """50 mm out and back, at 0.2 m/s and 3 m/s²."""
    out, back = (
        np.clip(3 * np.minimum(t, 0.25 + 0.2 / 3 - t), 0, 0.2) for t in (T - 0.05, T - 0.5)
    )
    return TS * np.cumsum(out - back)


# Each with the least factor by which the gains have to cut its error.
MOVES = {
    "8 mm in 0.1 s": (smooth(0.008, 0.1), 10),
    "trapezoid": (trapezoid(), 25),
    "circle": (0.005 * (1 - np.cos(6 * np.pi * T)), 25),
}


@pytest.fixture(autouse=True)
def _hal():
    with emulated():
        yield


def errors_of(run):
    with hilctl.Results(run) as results:
        errors = [rms(results.signals(trial)["e"]) for trial in range(results.trials)]
    print("\nRMS errors in µm:", np.round(1e6 * np.array(errors), 2))
    return errors


def unaided_error(reference):
    with experiment(reference).connect() as plant:
        return rms(reference - plant.run(0, np.zeros((len(reference), 1)), Event()).y[:, 0])


def test_a_rough_model_cuts_the_error_100_times_and_its_gains_help_other_moves():
    assert program("run", "linuxcnc-axis", "--arm", "--out", "run", "--json").lines
    errors = errors_of("run")
    assert len(errors) <= 15
    assert errors[0] > 100 * min(errors)

    (printed,) = program("feedforward", "run", "--out", "gains.hal", "--json").lines
    text = Path("gains.hal").read_text()
    written = {pin: float(gain) for _, pin, gain in map(str.split, text.splitlines()[1:])}
    print(text)
    assert written == printed["gains"]
    assert printed["units"]["pid.x.FF2"] == "V/(mm/s²)"
    hilctl.feedforward(["run"]).save("saved.hal")
    assert Path("saved.hal").read_text() == text

    before = {name: unaided_error(reference) for name, (reference, _) in MOVES.items()}
    halcmd("-f", "gains.hal")
    after = {name: unaided_error(reference) for name, (reference, _) in MOVES.items()}
    for name in MOVES:
        print(f"{name}: {1e6 * before[name]:.0f} µm, then {1e6 * after[name]:.1f} µm")
    assert [name for name, (_, least) in MOVES.items() if before[name] < least * after[name]] == []

    # A run on top of these gains has little to add, so its file must keep them.
    assert program("run", "linuxcnc-axis", "--arm", "--out", "more", "--trials", 3, "--json").lines
    (again,) = program("feedforward", "more", "--out", "again.hal", "--json").lines
    assert again["gains"] == pytest.approx(written, rel=0.3)


def test_no_model_cuts_the_error_100_times():
    tables = {
        "trials": 20,
        "model": {"kind": "unknown", "ts": TS, "probe": 1.0},
        "reference": smooth(0.04, 0.3),
        "plant": {"kind": "linuxcnc", "axes": [AXIS]},
        "limits": {"u_min": -6.0, "u_max": 6.0},
    }
    hilctl.run(hilctl.Experiment.from_settings(tables), "run", arm=True)
    errors = errors_of("run")
    assert len(errors) <= 20
    assert errors[0] > 100 * min(errors)
