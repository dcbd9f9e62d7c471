"""hilctl says "safe" only of a device that is."""

import signal
import time

import pytest

import device
import hilctl
from harness import Process, as_flags, program, wait_for
from hilctl.safety import owner

system = pytest.mark.system


def fired(daemon, *flags):
    served = daemon(device.experiment(), *flags)
    served.client.arm()
    served.client.step()
    assert device.is_on() and served.client.status()["safe"] is False
    return served


def read_until(emulator, last):
    events = []
    while last not in events:
        events.append(emulator.read()["event"])
    return events


@system
def test_with_the_generators_cable_out_stop_fails_and_a_later_shutdown_switches_it_off(daemon, cli):
    with Process("emulate", "ejet", "--fault", "unplug:0") as emulator:
        served = daemon("ejet-rig", *as_flags(emulator.first["set"]))
        served.client.arm()
        served.client.start()
        assert read_until(emulator, "cable out") == ["output on", "pulse", "cable out"]
        assert cli("stop", "--address", served.address).failed(1, "the high voltage may be on")
        assert served.client.status()["safe"] is False
        assert emulator.read()["event"] == "cable back"
        outcome, answered = cli("shutdown", "--address", served.address), time.monotonic()
        assert outcome.status == 0 and "confirmed that it is safe" in outcome.out
        event = emulator.read()
        assert event["event"] == "output off" and event["monotonic"] < answered


@system
def test_an_answer_that_trickles_in_for_ever_ends_the_run_with_the_output_off():
    with Process("emulate", "ejet", "--fault", "trickle:0") as emulator:
        flags = as_flags(emulator.first["set"])
        assert program("run", "ejet-rig", "--arm", "--no-report", *flags).failed(1, "deadline")
        assert read_until(emulator, "output off") == ["output on", "pulse", "output off"]


@system
def test_a_daemon_outstays_shutdown_until_it_is_forced(daemon, cli):
    served = fired(daemon)
    device.cause("unplugged")
    assert cli("shutdown", "--address", served.address).failed(1, "heater may be on", "--force")
    assert served.client.status().items() >= {"state": "fault", "safe": False}.items()
    assert cli("shutdown", "--force", "--address", served.address).failed(1, "heater may be on")
    assert served.process.wait(20) == 1 and device.is_on()


def test_the_daemon_keeps_trying_and_never_calls_a_running_plant_safe(daemon):
    served = daemon(device.experiment())
    assert served.client.arm()["safe"] is True
    assert served.client.start(1)["safe"] is False
    served.reaches("idle")
    device.cause("unplugged")
    assert served.client.stop()["safe"] is False
    with pytest.raises(hilctl.PlantError, match="the heater may be on"):
        served.client.wait_safe(0.3)
    assert device.is_on()
    device.mend("unplugged")
    assert served.client.wait_safe()["safe"] and device.is_off()


@system
def test_run_keeps_trying_through_a_fault_and_a_ctrl_c(launch):
    process = launch("run", device.experiment("wait"), "--arm", "--no-report")
    wait_for(device.is_on)
    device.cause("unplugged")
    device.mend("wait")
    assert "the heater may be on" in process.stderr.readline()
    process.send_signal(signal.SIGINT)
    time.sleep(0.3)
    assert process.poll() is None and device.is_on()
    device.mend("unplugged")
    assert process.wait(20) == 1 and device.is_off()


@system
def test_a_command_that_must_end_says_to_switch_off_by_hand(monkeypatch):
    monkeypatch.setattr(owner, "_LAST_SECONDS", 0.3)
    experiment = hilctl.Experiment.load(device.experiment("power"))
    with (
        pytest.raises(hilctl.PlantError, match=r"(?s)heater may be on.*off by hand"),
        owner.owning(experiment.plant, experiment.setup),
    ):
        device.cause("unplugged")
    assert device.is_on()


def test_a_plant_that_cannot_confirm_is_never_called_safe(daemon, cli):
    served = fired(daemon, "--set", "plant.confirms_safe=false")
    assert served.first["safe"] is None
    assert "no deadline" in cli("arm", "--address", served.address).out
    for command in ("stop", "shutdown"):
        outcome = cli(command, "--address", served.address)
        assert outcome.status == 0 and device.is_off()
        assert "no means to confirm" in outcome.out and "is safe" not in outcome.out


def test_safe_switches_off_what_a_dead_computer_left_on(cli):
    name = device.experiment("power", "unplugged")
    assert cli("safe", name).failed(1, "the heater may be on", "the cable is out")
    device.mend("unplugged")
    assert cli("safe", name, "--json").lines == [{"safe": True}]
    assert device.is_off() and not device.shots()


@system
def test_safe_switches_the_generator_off(cli):
    with Process("emulate", "ejet") as emulator:
        flags = as_flags([*emulator.first["set"], "plant.settle=30"])
        with Process("serve", "ejet-rig", *flags, "--out=r", "--address=tcp://127.0.0.1:*") as dead:
            with hilctl.Client(dead.first["address"]) as client:
                client.arm()
                client.start()
            assert emulator.read()["event"] == "output on"
        asked = time.monotonic()
        assert cli("safe", "ejet-rig", *flags, "--json").lines == [{"safe": True}]
        event = emulator.read()
        assert event["event"] == "output off" and event["monotonic"] > asked


@pytest.mark.system
def test_each_attempt_is_on_record_or_is_not_made_when_the_disk_fills(daemon):
    served = daemon(device.experiment("wait"))
    client, pid = served.client, served.process.pid
    client.arm()
    client.start()
    wait_for(device.is_on)
    device.set_disk(pid, full=True)
    client.stop()
    assert client.wait_safe()["safe"] and device.is_off()
    device.mend("wait")
    for command in (client.reset, client.arm, client.step):
        with pytest.raises(hilctl.HilctlError):
            command()
    assert device.shots() == [(0, 1)]
    device.set_disk(pid, full=False)
    client.reset()
    client.arm()
    client.step()
    assert device.shots() == [(0, 1), (0, 2)]
    with hilctl.Results("run") as results:
        assert [r.status for r in results.history(attempts=True)] == ["aborted", "completed"]
