"""A machine has one owner, and `hilctl safe` stops that owner. Each test looks at the device."""

import time
from pathlib import Path

import pytest

import device
import hilctl
import scripts
from harness import Process, program, wait_for
from hilctl.experiment.plant_table import build_plant
from hilctl.plant.machine import Machine

ANYWHERE = "--address", "tcp://127.0.0.1:*"
RIVALS = {
    "run": ("--arm", "--out", "second"),
    "serve": ("--out", "second", *ANYWHERE),
    "serve-plant": ANYWHERE,
}


def machine(path, **overrides):
    changes = {f"plant.{key}": value for key, value in overrides.items()}
    return Machine.of(build_plant(hilctl.Experiment.load(path, changes).plant))


@pytest.mark.system
@pytest.mark.parametrize("rival", RIVALS)
def test_a_second_owner_is_refused_and_told_who_holds_the_machine(launch, rival):
    experiment = device.experiment("wait")
    first = launch("run", experiment, "--arm", "--out", "first")
    wait_for(device.is_on)
    second = launch(rival, experiment, *RIVALS[rival])
    out, err = second.communicate(timeout=20)
    assert second.returncode == 1
    assert f"process {first.pid}" in err and "first" in err and "hardware = false" in err
    assert "trials so far" not in out and not Path("second").exists()
    assert len(device.shots()) == 1 and device.is_on()  # the first one's trial is undisturbed
    device.mend("wait")
    assert first.wait(30) == 0


def test_a_python_call_is_an_owner_too():
    experiment = hilctl.Experiment.load(device.experiment())
    with experiment.connect():
        with pytest.raises(hilctl.PlantError, match="in use by a Python program"):
            hilctl.run(experiment, arm=True)
        assert not device.shots()
    assert len(hilctl.run(experiment, arm=True)) == 3


def test_a_plant_that_is_passed_as_an_object_is_not_locked():
    experiment = hilctl.Experiment.load(device.experiment())
    with experiment.connect():
        assert len(hilctl.run(experiment, plant=build_plant(experiment.plant), arm=True)) == 3


@pytest.mark.system
def test_simulations_run_side_by_side():
    for path in ("printhead", scripts.command(scripts.SAVE, hardware=False)):
        experiment = hilctl.Experiment.load(path, {"trials": 1})
        with experiment.connect():
            assert len(hilctl.run(experiment)) == 1


def test_a_machine_is_known_by_where_it_is_and_not_by_its_other_settings():
    here, there = scripts.command(scripts.SAVE), scripts.command(scripts.SAVE, "there")
    Path("link").symlink_to("there")
    assert machine(here) == machine(here, unit="mm", safe=["true"])
    assert machine(here) != machine(there)
    assert machine(there) == machine("link/e.toml")
    assert machine(here) != machine(here, command=["sh", "other.sh", "{input}", "{output}"])


@pytest.mark.system
def test_a_dead_owner_frees_the_machine(daemon):
    daemon(device.experiment()).kill()
    assert len(program("run", "powered.toml", "--arm", "--no-report", "--json").lines) == 3


@pytest.mark.system
def test_safe_stops_a_daemon_which_stays_stopped(daemon):
    served = daemon(device.experiment(), "--set", "limits.rest=0.2")
    served.client.arm()
    served.client.start(1000)
    wait_for(device.shots)
    assert program("safe", "powered.toml", "--json").lines == [{"safe": True}]
    shots = device.shots()
    time.sleep(1)
    assert device.shots() == shots and device.is_off()
    assert "hilctl safe" in served.reaches("stopped")["reason"]
    served.client.reset()
    served.client.arm()
    served.client.step()
    assert len(device.shots()) == len(shots) + 1


@pytest.mark.system
def test_safe_stops_a_daemon_that_is_stalled(daemon):
    served = daemon(device.experiment("wait"))
    served.client.arm()
    served.client.start(1000)
    wait_for(device.is_on)
    with device.stalled(served.process.pid):
        assert program("safe", "powered.toml", "--json").lines == [{"safe": True}]
        device.mend("wait")
    served.reaches("stopped")
    assert len(device.shots()) == 1 and device.is_off()


@pytest.mark.system
def test_safe_ends_a_run_even_in_its_rest():
    flags = "--arm", "--set", "limits.rest=600", "--no-report"
    with Process("run", device.experiment(), *flags) as running:
        assert program("safe", "powered.toml", "--json").lines == [{"safe": True}]
        assert running.process.wait(10) == 1
    assert "stopped by `hilctl safe`" in running.log.read_text()
    assert len(device.shots()) == 1 and device.is_off()


@pytest.mark.system
def test_safe_stops_a_python_program():
    experiment = hilctl.Experiment.load(device.experiment())
    with hilctl.Run.create(experiment) as run, experiment.connect() as plant:
        run.step(plant)
        assert program("safe", "powered.toml", "--json").lines == [{"safe": True}]
        with pytest.raises(hilctl.Aborted, match="hilctl safe"):
            run.step(plant)
    assert len(device.shots()) == 1 and device.is_off()


@pytest.mark.system
def test_safe_stops_a_plant_server_for_every_controller(plant_server):
    address = plant_server(device.experiment()).first["address"]
    remote = {"plant": {"kind": "zmq", "address": address, "ts": 0.01}}
    experiment = hilctl.Experiment.load("powered.toml", remote)
    with hilctl.Run.create(experiment) as run, experiment.connect() as plant:
        run.step(plant)
        assert program("safe", "powered.toml", "--json").lines == [{"safe": True}]
        with pytest.raises(hilctl.PlantError, match="hilctl safe"):
            run.step(plant)
    with pytest.raises(hilctl.HilctlError, match="anew"):
        hilctl.run(experiment, arm=True)
    assert len(device.shots()) == 1 and device.is_off()
