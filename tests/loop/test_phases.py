"""The present phase, from the plant to the operator's screen."""

import copy
import pickle
import signal
from pathlib import Path

import pytest

import hilctl
import rigs
from harness import SCRIPTED, STAGE, Process, wait_for, write
from hilctl.cli.output import phase_text
from hilctl.cli.watch import screen
from hilctl.loop.phases import RUNNING, Notice, Phases


def reporting():
    phases = Phases(Notice())
    return phases, phases.attached(hilctl.Experiment.load(write("e.toml", SCRIPTED)).setup)


@pytest.mark.parametrize(
    ("report", "shown"),
    [
        (("homing",), "homing"),
        (("running", 0.256), "running, 26%"),
        (("running", 7), "running, 100%"),
        (("running", float("nan")), "running"),
        (("a\x1b[2Jb\n", -1), "a [2Jb , 0%"),
        (("a" + "é" * 30,), "a" + "é" * 19),
    ],
)
def test_a_plants_report_is_shown_within_bounds(report, shown):
    phases, setup = reporting()
    with phases.during(RUNNING):
        setup.report(*report)
        assert phase_text(phases.now()) == shown


def test_a_report_counts_only_in_its_own_trial():
    phases, setup = reporting()
    setup.report("homing", 0.5)
    assert phases.now() == {"phase": None, "progress": None}
    for phase in ("solving", RUNNING):
        with phases.during(phase):
            assert phases.now() == {"phase": phase, "progress": None}


def test_a_plugin_can_still_copy_its_setup():
    phases, setup = reporting()
    with phases.during(RUNNING):
        for twin in (pickle.loads(pickle.dumps(setup)), copy.deepcopy(setup)):
            twin.report("homing")
            assert twin.ts == setup.ts and phases.now()["phase"] == RUNNING


def test_the_rig_reports_each_phase_in_order():
    reports = []
    with rigs.bench() as rig:
        experiment = rigs.experiment(rig)
        with hilctl.Run.create(experiment) as run, experiment.connect() as plant:
            object.__setattr__(plant._setup, "_listener", lambda *report: reports.append(report))
            run.step(plant)
    assert [*dict.fromkeys(phase for phase, _ in reports)] == ["homing", "running", "settling"]
    shares = [share for phase, share in reports if phase == "running"]
    assert shares == sorted(shares) and shares[0] < 0.2 and 0.8 < shares[-1] <= 1


@pytest.mark.system
@pytest.mark.parametrize("remote", [False, True], ids=["local", "remote"])
def test_the_status_follows_a_trial_and_its_rest(daemon, remote, request):
    flags = "--set", "plant.real_time=true", "--set", "reference.duration=2"
    text = STAGE
    if remote:
        server = Process(
            "serve-plant", write("far.toml", STAGE), "--address", "tcp://127.0.0.1:*", *flags
        )
        request.addfinalizer(server.__exit__)
        plant = f'[plant]\nkind = "zmq"\naddress = "{server.first["address"]}"\n'
        text, flags = STAGE.partition("[plant]")[0] + plant, flags[2:]
    client = daemon(write("e.toml", text), *flags, "--set", "limits.rest=1").client
    assert client.arm()["phase"] is None
    client.start(2)
    for phase in ("running", "resting"):
        wait_for(
            lambda p=phase: (s := client.status())["phase"] == p and (s["progress"] or 0) > 0.4
        )
    client.stop()
    wait_for(lambda: client.status()["phase"] is None)


@pytest.mark.parametrize(("width", "height"), [(80, 24), (60, 20), (140, 50)])
def test_the_screen_has_a_faults_whole_reason(width, height):
    records = hilctl.run(write("e.toml", STAGE))
    reason = (
        "the rig cut the motor: " + "the head was far from its reference. " * 6 + "\nIs it jammed?"
    )
    status = {"state": "fault", "reason": reason, "hardware": True, "safe": True, "remaining": 0}
    status |= {"experiment": "e", "run": "run", "trials": 4, "planned": 4, "best": None}
    status |= {"law": {"kind": "ililc"}, "phase": "homing", "progress": 0.5}
    lines = screen(status, records, width, height).splitlines()
    head = lines[: lines.index("", lines.index("") + 1)]
    assert " ".join(reason.split()) in " ".join(" ".join(head).split())
    assert max(map(len, head)) <= width and len(lines) <= height and "homing, 50%" in "".join(head)
    long = screen(status | {"reason": "a line\n" * 99, "safe": False}, records, width, height)
    assert long.count("\n") < height and "NOT confirmed safe" in long and "Scroll up" in long


@pytest.mark.system
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
@pytest.mark.parametrize("emulator", [["printhead"], ["ejet", "--serial"]], ids=lambda e: e[0])
def test_an_emulator_removes_its_link(emulator, ending):
    with Process("emulate", *emulator) as running:
        link = Path(running.first["set"][0].partition("=")[2].removeprefix("ASRL").split("::")[0])
        assert link.is_symlink()
        running.process.send_signal(ending)
        running.process.wait(10)
    assert not link.parent.exists()
