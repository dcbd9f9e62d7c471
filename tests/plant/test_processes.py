"""The plants `command` and `python` under the real program, its keeper and its faults."""

import os
import re
import signal
from pathlib import Path

import pytest

import hilctl
from harness import Process, program, wait_for
from scripts import SAVE, TASK, UNRULY, command, python, survivors

pytestmark = pytest.mark.system

# It records whether any process of the trial was still there.
SAFE = ["sh", "-c", "echo safe $(for p in $(cat pids); do cat /proc/$p/cmdline; done) >> calls"]


def parent(pid):
    return int(re.search(r"PPid:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1])


def in_mid_trial(daemon):
    served = daemon(command(UNRULY + "wait", safe=SAFE))
    Path("calls").unlink()
    served.client.arm()
    served.client.start()
    wait_for(Path("warden").exists)
    assert len(survivors()) == 5
    return served


def test_stop_ends_every_process_before_it_confirms(daemon):
    stopped = in_mid_trial(daemon).command("stop")
    assert stopped.status == 0 and "confirmed that it is safe" in stopped.out
    assert survivors() == [] and Path("calls").read_text() == "safe\n"


@pytest.mark.parametrize("victim", ["warden", "host", "keeper", "daemon"])
def test_no_process_survives_a_kill(daemon, victim):
    served = in_mid_trial(daemon)
    pids = {"warden": int(Path("warden").read_text())}
    pids["host"] = parent(pids["warden"])
    pids["keeper"], pids["daemon"] = parent(pids["host"]), served.process.pid
    assert parent(pids["keeper"]) == pids["daemon"]
    os.kill(pids[victim], signal.SIGKILL)
    wait_for(lambda: Path("calls").exists() and Path("calls").read_text())
    assert survivors() == [] and set(Path("calls").read_text().splitlines()) == {"safe"}


def test_no_process_survives_the_kill_of_all_of_hilctl(daemon):
    in_mid_trial(daemon).kill()
    wait_for(lambda: not survivors(), 5)


@pytest.mark.parametrize(("end", "words"), [("wait", "deadline"), ("exit 3", "exit status 3")])
def test_no_process_survives_a_deadline_or_a_fault(end, words):
    path = command(UNRULY + end, task={"limits": {"trial_seconds": 2.5}})
    assert program("run", path, "--arm", "--no-report").failed(1, words)
    assert survivors() == []


def test_the_script_has_the_usual_signals_and_stays_out_of_the_json():
    script = f"{SAVE}; echo chatter; echo warm >&2; exec grep ^Sig[BI] /proc/self/status > signals"
    lines = program("run", command(script), "--arm", "--no-report", "--json").lines
    assert [line["notes"] for line in lines] == [["The command's error output: warm"], [], []]
    masks = [int(mask, 16) for mask in Path("signals").read_text().split()[1::2]]
    assert [mask % 2**31 for mask in masks] == [0, 0]  # the C library keeps the next two


@pytest.mark.parametrize(
    ("safe", "status", "words"),
    [
        ([], 0, "no means to confirm"),
        (["true"], 0, "has confirmed"),
        (["sh", "-c", "echo the relay is stuck >&2; false"], 1, "the relay is stuck"),
        (["sh", "-c", "echo $$ >> pids; exec sleep 600"], 1, "may be on"),
    ],
)
def test_only_a_safe_command_that_succeeds_confirms(safe, status, words):
    done = program("safe", command("", command=["absent"], safe=safe))
    assert done.status == status and words in done.out + done.err
    wait_for(lambda: not Path("pids").exists() or not survivors(), 5)


def test_a_served_command_is_checked_and_learns():
    path = command(f'if [ -e stale ]; then cp old "$2"; else {SAVE}; cp "$2" old; fi')
    with Process("serve-plant", path, "--address", "tcp://127.0.0.1:*") as served:
        remote = {"kind": "zmq", "address": served.first["address"], "timeout": 10.0}
        experiment = hilctl.Experiment.from_settings(TASK | {"plant": remote})
        with hilctl.Run.create(experiment) as run, experiment.connect() as plant:
            assert run.step(plant).nrmse > run.step(plant).nrmse and not plant.confirms_safe
            Path("stale").touch()
            with pytest.raises(hilctl.PlantError, match="very measurement of trial 1"):
                run.step(plant)


def test_a_report_of_the_run_executes_nothing():
    hilctl.run(command(f"{SAVE}; touch marker"), "run", arm=True)
    Path("marker").unlink()
    assert program("report", "run", "--out", "r.html").status == 0 and not Path("marker").exists()


def test_it_runs_under_the_stand_in_for_windows(monkeypatch):
    stand_in = Path(__file__).parents[1] / "windows" / "stand_in"
    monkeypatch.setenv("PYTHONPATH", str(stand_in), prepend=os.pathsep)
    assert program("run", command(SAVE), "--arm", "--no-report", "--trials", 1).status == 0


HANGING = """
import os, time
print(os.getpid(), file=open("loaded", "a"), flush=True)
def play(u):
    print(os.getpid(), file=open("pids", "w"), flush=True)
    while True:
        try:
            time.sleep(600)
        except {}:
            pass
"""


@pytest.mark.parametrize("caught", ["Exception", "BaseException"])
def test_stop_ends_a_function_that_hangs_and_the_daemon_never_loads_it(daemon, caught):
    served = daemon(python(HANGING.format(caught)))
    served.client.arm()
    served.client.start()
    wait_for(lambda: Path("pids").exists() and Path("pids").read_text())
    stopped = served.command("stop")
    assert stopped.status == 0 and "no means to confirm" in stopped.out
    wait_for(lambda: not survivors(), 5)
    loaders = Path("loaded").read_text().split()
    assert str(served.process.pid) not in loaders
    assert len(loaders) == (1 if caught == "Exception" else 2)


def test_what_a_function_prints_stays_out_of_the_json():
    source = "import os\ndef play(u):\n print('a')\n os.system('echo b')\n return u[::-1]"
    done = program("run", python(source), "--arm", "--no-report", "--json", "--trials", 1)
    assert len(done.lines) == 1 and {"a", "b"} <= set(done.err.splitlines())
