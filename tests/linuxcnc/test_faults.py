"""Stops, deaths and faults, on the real HAL. `-s` shows the times."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from threading import Event

import numpy as np
import pytest

import hilctl
from hals import AXIS, emulated, experiment, frozen, halcmd, needs_linuxcnc, rms, smooth
from harness import as_flags, program, wait_for
from hilctl_drivers.linuxcnc.hal import Hal
from hilctl_drivers.linuxcnc.programs import running_hal

pytestmark = [pytest.mark.system, needs_linuxcnc]

# Longer than the FIFO, so that a stop leaves it full.
LONG = smooth(0.04, 1.0, 4001, back=2.5)
LONG_FLAGS = as_flags(
    ["reference.duration=4.0", "reference.moves=[{start=0.1, duration=3.0, distance=0.04}]"]
)


@pytest.fixture(scope="module")
def hal_pid(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("hal"))
        with emulated() as pid:
            yield pid


@pytest.fixture(autouse=True)
def hal(hal_pid):
    with closing(Hal()) as hal:
        yield hal


def is_on(hal):
    return any(hal.pins("pid.x.enable", "pid.x.output"))


def await_motion(hal):
    def is_under_way():
        on, speed, place = hal.signals("hilctl.drive-on", "hilctl.0.velocity", "hilctl.0.command")
        return on and speed > 5 and place > 5

    wait_for(is_under_way, 60)


def seconds_until_off(hal, cause):
    assert is_on(hal)
    began = time.monotonic()
    with ThreadPoolExecutor() as pool:
        caused = pool.submit(cause)
        wait_for(lambda: not is_on(hal))
        seconds = time.monotonic() - began
        caused.result()
    print(f"\nThe drive was off after {seconds:.3f} s.")
    return seconds


def next_trial_is_right():
    """Any row of another trial, or a shift by one sample, would change this error."""
    reference = smooth(0.04, 0.3)
    with experiment(reference).connect() as plant:
        error = reference - plant.run(0, np.zeros((1001, 1)), Event()).y[:, 0]
    return rms(error) == pytest.approx(199e-6, rel=0.03)


@contextmanager
def under_way(hal, reference=LONG):
    with experiment(reference).connect() as plant, ThreadPoolExecutor() as pool:
        trial = pool.submit(plant.run, 0, np.zeros((len(reference), 1)), Event())
        await_motion(hal)
        yield plant, trial


def family(pid):
    """A process that the test started, and all that descend from it."""
    children = []
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):  # the thread has just ended
            children += map(int, path.read_text().split())
    return [pid, *(each for child in children for each in family(child))]


def test_it_conforms():
    assert len(hilctl.check_plant("linuxcnc-axis", arm=True)) == 5


def test_stop_switches_the_drive_off(hal, daemon):
    served = daemon("linuxcnc-axis", *LONG_FLAGS)
    served.client.arm()
    served.client.start()
    await_motion(hal)
    wait_for(lambda: served.client.status()["phase"] == "running")
    assert seconds_until_off(hal, served.client.stop) < 0.3
    wait_for(lambda: served.client.status()["safe"])
    assert served.command("shutdown").status == 0
    assert next_trial_is_right()


@pytest.mark.parametrize("spared", [("halcmd", "halstreamer", "halsampler"), ("halcmd",)])
def test_hal_switches_the_drive_off_when_all_of_hilctl_is_killed(hal, daemon, spared):
    served = daemon("linuxcnc-axis", *LONG_FLAGS)
    served.client.arm()
    served.client.start()
    await_motion(hal)
    names = {pid: Path(f"/proc/{pid}/comm").read_text() for pid in family(served.process.pid)}
    victims = [pid for pid, name in names.items() if name.strip() not in spared]
    assert len(victims) >= 3

    def kill():
        # Suspended first, so that none can make the plant safe on seeing another die.
        for number in (signal.SIGSTOP, signal.SIGKILL):
            for pid in victims:
                with suppress(ProcessLookupError):
                    os.kill(pid, number)

    assert seconds_until_off(hal, kill) < 0.3
    assert hal.signals("hilctl.arm", "hilctl.alive") == [1, 0]
    assert next_trial_is_right()


def test_a_frozen_hal_is_never_called_safe(hal, hal_pid):
    with under_way(hal) as (plant, trial):
        with frozen(hal_pid):
            with pytest.raises(hilctl.PlantError, match="has not run"):
                trial.result()
            with pytest.raises(hilctl.PlantError, match="may still be on"):
                plant.make_safe()
            assert is_on(hal)
        plant.make_safe()
        assert not is_on(hal)
    assert next_trial_is_right()


def test_a_hal_that_froze_with_its_drive_off_is_not_believed(hal_pid):
    with frozen(hal_pid), pytest.raises(hilctl.PlantError, match="has not run"):
        experiment(LONG).connect().__enter__()


def test_an_amplifier_that_stays_on_is_not_called_safe():
    stuck = experiment(LONG, [AXIS | {"powered_pin": "streamer.0.enable"}])
    halcmd("setp", "streamer.0.enable", 1)
    with pytest.raises(hilctl.PlantError, match="enable is still on"), stuck.connect():
        pass


def test_a_lost_row_fails_its_trial(hal):
    with under_way(hal) as (_, trial):
        hal.ask("unlinkp sampler.0.enable", "setp sampler.0.enable 0")
        time.sleep(0.005)
        hal.ask("net hilctl.drive-on sampler.0.enable")
        with pytest.raises(hilctl.PlantError, match="lost a row"):
            trial.result()
    assert next_trial_is_right()


def test_the_drive_stays_off_once_the_fifo_has_run_dry(hal):
    with under_way(hal, smooth(0.04, 1.0, 6001, back=4.5)) as (_, trial):
        (streamer,) = [
            pid
            for pid in family(os.getpid())
            if Path(f"/proc/{pid}/comm").read_text() == "halstreamer\n"
        ]
        with frozen(streamer):
            wait_for(lambda: not is_on(hal))
        with pytest.raises(hilctl.PlantError, match="ran dry"):
            trial.result()
        assert not is_on(hal)


def test_hal_keeps_the_following_limit(hal):
    tight = experiment(smooth(0.04, 0.3), [AXIS | {"following_limit": 0.0003}])
    with tight.connect() as plant:
        with pytest.raises(hilctl.PlantError, match="following_limit"):
            plant.run(0, np.zeros((1001, 1)), Event())
        assert not is_on(hal)


def test_hal_keeps_the_travel(hal):
    assert next_trial_is_right()
    short = experiment(np.zeros(500), [AXIS | {"travel_max": 0.0005}])
    with short.connect() as plant:
        with pytest.raises(hilctl.PlantError, match="switched the drive off"):
            plant.run(0, np.full((500, 1), 5.0), Event())
        assert not is_on(hal)


@pytest.mark.parametrize(
    ("plant", "words"),
    [({"lead": 0}, "plant.lead = 1"), ({"ts": 0.0005}, "plant.ts = 0.001")],
)
def test_settings_that_do_not_suit_the_hal_are_refused(plant, words):
    with pytest.raises(hilctl.InputError, match=words), experiment(LONG, **plant).connect():
        pass


def test_a_second_emulator_refuses_and_leaves_the_hal(hal_pid, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))  # so that no lock tells it of the first
    assert program("emulate", "linuxcnc").failed(1, "already running")
    assert running_hal() == {hal_pid}
