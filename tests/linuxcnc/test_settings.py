"""Settings, rows and pins, which need no HAL."""

from pathlib import Path

import numpy as np
import pytest

import hilctl
from hals import AXIS, experiment, smooth
from hilctl.analysis.gains.pins import pins_of
from hilctl.plant.machine import Machine
from hilctl_drivers.linuxcnc import path
from hilctl_drivers.linuxcnc.axis import Axis
from hilctl_drivers.linuxcnc.driver import LinuxCnc
from hilctl_drivers.linuxcnc.rows import Recording, Rows

MOVE = smooth(0.04, 0.3)
ROWS = Rows(100, np.array([[1.0], [2.0], [3.0]]), np.full((3, 1), 0.5))
PRINTED = [f"{7 + k} {100 + k} {1 + k}.000000 0.500000 {k}.900000 0.100000" for k in range(3)]


def test_rows_of_an_old_trial_and_a_false_overrun_are_left_out():
    recording = Recording(ROWS)
    recording.add(["overrun", "6 55 9.0 9.0 9.0 9.0", *PRINTED])
    recording.check()
    assert recording.feedback[:, 0].tolist() == [0.9, 1.9, 2.9]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (PRINTED[1:], "lost a row"),
        ([PRINTED[0], "overrun", PRINTED[2]], "lost a row"),
        ([PRINTED[0], PRINTED[1].replace("8 ", "9 ")], "lost a row"),
        ([*PRINTED[:2], PRINTED[2].replace("0.5", "0.6")], "in row 2"),
        (["7 100 1.0"], "no row"),
    ],
)
def test_a_wrong_recording_fails(lines, words):
    recording = Recording(ROWS)
    with pytest.raises(hilctl.PlantError, match=words):
        recording.add(lines)
        recording.check()


def test_homing_and_braking_keep_their_limits():
    axes = [Axis(**AXIS)]
    for distance in (0.001, 0.08):
        way = path.homing(axes, np.array([distance]), np.zeros(1), 0.001)[:, 0]
        assert (way[0], way[-1]) == (distance, 0)
        assert np.abs(np.diff(way)).max() <= 0.05e-3
        assert np.abs(np.diff(way, 2)).max() <= 0.5e-6
    ramp = np.array([[0.0], [1e-4]])
    way = np.vstack([ramp, path.braking(axes, ramp, 0.001)])[:, 0]
    assert way[-1] == way[-2]
    assert np.abs(np.diff(way, 2)).max() <= 0.5e-6


@pytest.mark.parametrize("name", ["pid.x\nstop", "pid x", "$HOME", "[A]B", "-f", ""])
def test_a_name_that_is_more_than_a_name_is_refused(name):
    with pytest.raises(hilctl.InputError, match="no HAL name"):
        experiment(MOVE, [AXIS | {"pid": name}])
    stored = {"kind": "linuxcnc", "lead": 1, "axes": [AXIS | {"gain_pins": {"velocity": name}}]}
    with pytest.raises(hilctl.InputError, match="no name of a HAL pin"):
        pins_of(stored)


def test_a_reference_beyond_the_travel_is_refused():
    with pytest.raises(hilctl.InputError, match="beyond its travel"):
        LinuxCnc(axes=[Axis(**AXIS)]).open(experiment(3 * MOVE).setup)


def test_all_axes_of_a_computer_are_one_machine():
    first, second = (LinuxCnc(axes=[Axis(**AXIS | {"pid": pid})]) for pid in ("a", "b"))
    assert Machine.of(first) == Machine.of(second) != Machine()


def test_without_linuxcnc_the_error_says_how_to_get_it(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert cli("emulate", "linuxcnc").failed(1, "apt install", "linuxcnc-uspace")
    with pytest.raises(hilctl.PlantError, match="apt install"):
        LinuxCnc(axes=[Axis(**AXIS)]).open(experiment(MOVE).setup)


def test_the_fragment_names_the_users_pids_and_thread(cli):
    flags = ["--pid", "pid.0", "--pid", "pid.1", "--thread", "fast", "--out", "a.hal"]
    assert cli("linuxcnc-fragment", *flags).status == 0
    assert "addf pid.1.do-pid-calcs fast\n" in Path("a.hal").read_text()
