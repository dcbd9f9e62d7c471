"""A real daemon on the emulated rig, while things go wrong."""

import os
import signal

import pytest

import hilctl
from harness import program, wait_for
from rigs import SHORT_FLAGS, bench

pytestmark = pytest.mark.system


def serve(daemon, rig, **options):
    return daemon("printhead-rig", *SHORT_FLAGS, "--set", f"plant.port={rig.port.path}", **options)


def statuses():
    with hilctl.Results("run") as results:
        return [record.status for record in results.history(attempts=True)]


def last(rig, name):
    return [event for event in rig.events if event["event"] == name][-1]


@pytest.mark.parametrize(
    ("mishap", "words"), [("unplug", "cable"), ("reboot", "restarted"), ("jam", "jammed")]
)
def test_a_fault_in_mid_trial_latches_until_reset_and_arm(daemon, mishap, words):
    with bench(mishaps={1: mishap}) as rig:
        served = serve(daemon, rig)
        client = served.client
        with pytest.raises(hilctl.StateError, match="arm"):
            client.step()
        assert "motor on" not in rig.seen()
        client.arm()
        client.start(3)
        assert words in served.reaches("fault")["reason"]
        wait_for(lambda: "recovered" in rig.seen())
        assert rig.seen().count("motor on") == rig.seen().count("motor off") == 2
        assert statuses() == ["completed", "failed"]
        for command in (client.step, client.arm):
            with pytest.raises(hilctl.StateError, match="reset"):
                command()
        assert client.reset()["state"] == "disarmed"
        client.arm()
        assert client.step().trial == 1


def test_a_second_daemon_gets_neither_the_port_nor_the_run(daemon):
    with bench() as rig:
        served = serve(daemon, rig)
        second = "serve", "printhead-rig", *SHORT_FLAGS, "--address", "tcp://127.0.0.1:*"
        port = "--set", f"plant.port={rig.port.path}"
        assert program(*second, *port, "--out", "other").failed(1, "in use by `hilctl serve")
        assert program(*second, *port, "--out", "run").failed(2, "in use by another hilctl")
        served.client.arm()
        assert served.client.step().trial == 0


def test_after_kill_the_device_cuts_the_motor_and_nothing_fires_again(daemon):
    with bench(fast=False) as rig:
        served = serve(daemon, rig)
        served.client.arm()
        served.client.start()
        wait_for(lambda: "start" in rig.seen())
        served.kill()
        wait_for(lambda: "motor off" in rig.seen())
        assert rig.seen()[-2:] == ["start", "motor off"]
        assert 150 < last(rig, "motor off")["silent_ms"] <= 250
        assert serve(daemon, rig).client.status()["state"] == "disarmed"
        assert statuses() == ["interrupted"] and rig.seen().count("motor on") == 1


@pytest.mark.parametrize("ending", ["stop", signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_however_the_daemon_ends_a_trial_the_device_is_told(daemon, ending):
    with bench(fast=False) as rig:
        served = serve(daemon, rig)
        served.client.arm()
        served.client.start()
        wait_for(lambda: "motor on" in rig.seen())
        served.client.stop() if ending == "stop" else os.kill(served.process.pid, ending)
        wait_for(lambda: "motor off" in rig.seen())
        assert "abort" in rig.seen()[rig.seen().index("motor on") : rig.seen().index("motor off")]
        wait_for(lambda: statuses() == ["interrupted" if ending == signal.SIGKILL else "aborted"])
