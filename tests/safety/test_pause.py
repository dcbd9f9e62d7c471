"""No trial begins after an answered pause, and the plant is left as it was."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import device
import hilctl
from harness import wait_for

pytestmark = pytest.mark.system


def test_a_request_that_waited_behind_a_trial_is_refused(daemon):
    served = daemon(device.experiment("wait"))
    served.client.arm()
    with (
        hilctl.Client(served.address) as first,
        hilctl.Client(served.address) as second,
        ThreadPoolExecutor(2) as pool,
    ):
        for client in (first, second):
            told = client.status()
            client.status = lambda told=told: told
        with device.stalled(served.process.pid):  # so that it takes both while it is idle
            pool.submit(first.step)
            time.sleep(0.2)
            started = pool.submit(second.start, 3)
            time.sleep(0.2)
        wait_for(device.is_on)
        served.client.pause()
        device.mend("wait")
        with suppress(hilctl.HilctlError):
            started.result()
    time.sleep(0.5)
    assert len(device.shots()) == 1
    served.reaches("idle")
    served.client.step()
    assert len(device.shots()) == 2


def test_a_pause_in_the_rest_lets_no_trial_follow(daemon):
    served = daemon(device.experiment(), "--set", "limits.rest=1.5")
    served.client.arm()
    served.client.start(3)
    wait_for(lambda: served.client.status()["phase"] == "resting")
    served.client.pause()
    assert served.reaches("idle")["trials"] == 1
    time.sleep(2)
    assert len(device.shots()) == 1
    assert served.client.step().trial == 1


def test_a_pause_while_the_input_is_computed_lets_no_trial_follow(daemon):
    served = daemon(device.experiment())
    served.client.arm()
    solver = wait_for(lambda: device.family(served.process.pid).get("solver"))
    with device.stalled(solver):
        served.client.start(3)
        wait_for(lambda: served.client.status()["phase"] == "solving")
        served.client.pause()
    served.reaches("idle")
    assert not device.shots()
    assert served.client.step().trial == 0
