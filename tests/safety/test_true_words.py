"""Faults after which hilctl must not say more, or less, than it knows of the machine."""

import os
import signal
import time
from datetime import datetime, timedelta
from pathlib import Path

import pytest

import device
import hilctl
import scripts
from harness import program, wait_for
from hilctl.journal import journal

DRIVES = "touch power; sleep 600"


def test_check_says_when_a_command_cannot_be_switched_off(cli):
    assert "cannot switch the machine off" in cli("check", scripts.command(DRIVES)).out
    for keys in ({"safe": ["rm", "-f", "power"]}, {"hardware": False}):
        assert "switch" not in cli("check", scripts.command(DRIVES, **keys)).out


@pytest.mark.system
def test_ctrl_c_says_when_a_command_cannot_be_switched_off(launch):
    running = launch("run", scripts.command(DRIVES), "--arm")
    wait_for(device.is_on)
    os.killpg(running.pid, signal.SIGINT)
    err = running.communicate(timeout=30)[1]
    assert device.is_on()
    assert err.count("cannot switch the machine off") == 1


@pytest.mark.system
def test_ctrl_c_during_the_last_safe_reports_the_confirmation(launch):
    safe = ["sh", "-c", "[ -e power ] && touch leaving && sleep 1; rm -f power"]
    running = launch("run", scripts.command(f"touch power; {scripts.SAVE}", safe=safe), "--arm")
    wait_for(Path("leaving").exists)
    os.killpg(running.pid, signal.SIGINT)
    err = running.communicate(timeout=30)[1]
    assert device.is_off()
    assert err == "error: interrupted. The plant has confirmed that it is safe.\n"


@pytest.mark.system
@pytest.mark.parametrize("command", ["run", "serve", "serve-plant", "safe"])
def test_ctrl_c_while_the_children_start_gives_no_traceback(launch, command):
    address = "--address", "tcp://127.0.0.1:*"
    flags = {"run": ["--arm"], "serve": ["--out", "run", *address], "safe": []}
    starting = launch(command, device.experiment("wait"), *flags.get(command, address))
    wait_for(lambda: len(device.children(starting.pid)) > 1)
    time.sleep(0.05)
    os.killpg(starting.pid, signal.SIGINT)
    err = starting.communicate(timeout=30)[1]
    assert "Traceback" not in err and "may be on" not in err and device.is_off()


@pytest.mark.system
def test_a_full_disk_at_step_is_a_fault_with_a_safe_plant(daemon):
    served = daemon(device.experiment())
    served.client.arm()
    served.client.step()
    assert device.is_on()
    device.set_disk(served.process.pid, full=True)
    with pytest.raises(hilctl.JournalError):
        served.client.step()
    assert served.client.status()["state"] == "fault"
    assert served.client.wait_safe()["safe"] and device.is_off()


@pytest.mark.system
def test_a_script_does_not_outlive_its_plant_and_its_warden(daemon):
    script = "echo $$ > pids; echo $PPID > warden; while :; do touch power; sleep 0.02; done"
    served = daemon(scripts.command(script, safe=["rm", "-f", "power"]))
    served.client.arm()
    served.client.start(1)
    wait_for(device.is_on)
    doomed = device.family(served.process.pid)["plant"], int(Path("warden").read_text())
    try:
        for number in (signal.SIGSTOP, signal.SIGKILL):
            for pid in doomed:
                os.kill(pid, number)
        wait_for(lambda: served.client.status()["safe"])
        time.sleep(0.2)
        assert not scripts.survivors() and device.is_off()
    finally:
        for pid in scripts.survivors():
            os.kill(pid, signal.SIGKILL)


def test_a_clock_that_is_set_forward_does_not_cut_the_rest_short(monkeypatch):
    class Tomorrow(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + timedelta(days=1)

    experiment = hilctl.Experiment.load(device.experiment(), {"limits.rest": 0.5})
    with hilctl.Run.create(experiment) as run, experiment.connect() as plant:
        run.step(plant)
        first = Path("shots").stat().st_mtime
        monkeypatch.setattr(journal, "datetime", Tomorrow)
        run.step(plant)
    assert Path("shots").stat().st_mtime - first > 0.48


def test_a_rest_that_no_timer_can_hold_is_refused(cli):
    outcome = cli("run", device.experiment(), "--arm", "--set", "limits.rest=1e300")
    assert outcome.failed(2, "limits.rest", "at most") and not device.shots()


@pytest.mark.system
@pytest.mark.parametrize("servers_task", [{}, {"periodic": True}])
def test_a_periodic_command_may_save_its_last_period_behind_a_server(plant_server, servers_task):
    script = scripts.PLAY + """| awk 'NR == 1 || NR > 51' | cut -d, -f2 > "$2" """
    periodic = {"periodic": True, "law": {"kind": "norm-optimal"}}
    periodic["reference"] = scripts.TASK["reference"] | {"frequency": 4.0}
    local = scripts.command(script, "local", periodic, hardware=False)
    task = {"law": periodic["law"]} | servers_task
    server = plant_server(scripts.command(script, "far", task, hardware=False))
    remote = [part for item in server.first["set"] for part in ("--set", item)]
    flags = "--arm", "--json", "--no-report"
    here, there = (program("run", local, *flags, *more).lines for more in ([], remote))
    assert [line["nrmse"] for line in there] == [line["nrmse"] for line in here]
