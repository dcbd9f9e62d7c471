"""A plugin that hangs with the power on, and processes that die or stall meanwhile."""

import os
import signal
import threading
import time
from contextlib import closing

import numpy as np
import pytest

import device
import hilctl
from harness import as_flags, program, wait_for
from hilctl.service.caller import Caller
from hilctl.settings import parse_assignments
from hilctl.signals.signal import pack

system = pytest.mark.system
DEADLINE = "--set", "limits.trial_seconds=0.3"


def firing(daemon, *arguments):
    served = daemon(*arguments)
    served.client.arm()
    served.client.start()
    wait_for(device.is_on)
    return served


def stays_off():
    """A plugin that still hangs would switch it on again."""
    wait_for(device.is_off)
    time.sleep(0.2)
    return device.is_off()


def remote(server):
    overrides = parse_assignments([*server.first["set"], "plant.timeout=5"])
    return hilctl.Experiment.load("powered.toml", overrides)


@system
def test_the_deadline_ends_a_hang_even_while_the_daemon_is_stalled(daemon):
    served = firing(daemon, device.experiment("hang"), "--set", "plant.seconds=0.3")
    with device.stalled(served.process.pid):
        assert stays_off()
    assert "deadline of 0.3 s" in served.reaches("fault")["reason"]
    assert served.client.wait_safe()["safe"] and len(device.shots()) == 1


@system
def test_the_deadline_ends_a_hang_in_run():
    outcome = program("run", device.experiment("hang"), "--arm", "--no-report", *DEADLINE)
    assert outcome.failed(1, "deadline of 0.3 s") and device.is_off() and len(device.shots()) == 1


@system
def test_a_plant_server_keeps_its_own_deadline(plant_server):
    server = plant_server(device.experiment("hang"), *DEADLINE)
    with pytest.raises(hilctl.PlantError, match=r"deadline of 0\.3 s"):
        hilctl.run(remote(server), arm=True)
    assert device.is_off() and len(device.shots()) == 1


def test_in_the_callers_process_the_deadline_sets_stop():
    experiment = hilctl.Experiment.load(device.experiment("wait"), {"plant.seconds": 0.1})
    with pytest.raises(hilctl.PlantError, match=r"deadline of 0\.1 s"):
        hilctl.run(experiment, arm=True)
    assert device.is_off() and len(device.shots()) == 1


@system
def test_a_hang_is_made_safe_after_kill_of_run(launch):
    process = launch("run", device.experiment("hang"), "--arm")
    wait_for(device.is_on)
    process.kill()
    assert stays_off()


@system
def test_a_hang_is_made_safe_after_kill_of_the_plant_server(plant_server, launch):
    server = plant_server(device.experiment("hang"))
    launch("run", "powered.toml", "--arm", *as_flags(server.first["set"]))
    wait_for(device.is_on)
    server.process.kill()
    assert stays_off()


@pytest.mark.system
def test_a_hang_is_made_safe_after_kill_of_the_daemon(daemon):
    firing(daemon, device.experiment("hang")).process.kill()
    assert stays_off()


@system
def test_a_daemon_that_is_restarted_at_once_waits_for_the_old_keeper(daemon):
    old = firing(daemon, device.experiment("hang"))
    old.process.kill()
    old.process.wait()
    new = daemon("powered.toml")
    assert new.first["safe"] and device.is_off() and stays_off()
    device.mend("hang")
    new.client.arm()
    assert new.client.step().trial == 0
    time.sleep(0.6)
    assert device.is_on()  # the old keeper has let go
    with hilctl.Results("run") as results:
        assert [r.status for r in results.history(attempts=True)] == ["interrupted", "completed"]


@system
def test_a_hang_that_outlives_its_keeper_is_ended_before_the_plant_is_called_safe(daemon):
    served = firing(daemon, device.experiment("hang"))
    os.kill(device.family(served.process.pid)["keeper"], signal.SIGKILL)
    assert "keeper" in served.reaches("fault")["reason"]
    assert served.client.wait_safe(30)["safe"] and device.is_off() and stays_off()


@system
def test_a_chatty_plugin_that_is_left_alone_makes_itself_safe(daemon):
    served = firing(daemon, device.experiment("wait", "chatty"))
    keeper = device.family(served.process.pid)["keeper"]
    with device.stalled(keeper):
        served.process.kill()
        os.kill(keeper, signal.SIGKILL)
    assert stays_off()


@pytest.mark.system
def test_a_stalled_daemon_drops_what_its_client_gave_up_on(daemon):
    served = daemon(device.experiment())
    for command, state in [("arm", "disarmed"), ("step", "idle"), ("start", "idle")]:
        with hilctl.Client(served.address, timeout=0.3) as client:
            told = client.status()
            client.status = lambda told=told: told  # the stall begins just after this exchange
            with device.stalled(served.process.pid), pytest.raises(hilctl.Unreachable):
                wait_for(lambda: device.is_suspended(served.process.pid))
                getattr(client, command)()
        time.sleep(0.1)
        served.client.preview()  # it queues behind the late request
        assert served.client.status()["state"] == state and not device.shots()
        served.client.arm()
    assert served.client.step().trial == 0 and device.is_on()


@system
def test_a_stalled_plant_server_drops_a_late_trial_and_keeps_its_deadline(plant_server):
    server = plant_server(device.experiment("wait"), *DEADLINE)
    pid, u = server.process.pid, np.zeros((51, 1))
    with (
        remote(server).connect() as plant,
        closing(Caller(server.first["address"], None, 0.3, "server", ["run"])) as caller,
    ):
        caller.call("heartbeat", session=plant._session)
        with device.stalled(pid), pytest.raises(hilctl.Unreachable):
            wait_for(lambda: device.is_suspended(pid))
            caller.call("run", session=plant._session, attempt=1, trial=0, u=pack(u))
        time.sleep(0.3)
        assert not device.shots()

        def stall():
            wait_for(device.is_on)
            with device.stalled(pid):
                seen.append(stays_off())

        seen, plant._attempts = [], 1
        threading.Thread(target=stall).start()
        with pytest.raises(hilctl.PlantError, match="deadline"):
            plant.run(0, u, threading.Event())
    assert wait_for(lambda: seen) == [True]
