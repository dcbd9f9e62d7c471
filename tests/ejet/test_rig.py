"""The drivers against the emulated generator and camera, on real sockets and a pty."""

import os
import threading
from contextlib import closing, contextmanager
from pathlib import Path
from queue import Queue

import numpy as np
import pytest

import hilctl
from films import film, write_cine
from harness import Process, as_flags, program, wait_for
from hilctl.settings import parse_assignments
from hilctl_drivers.ejet import visa
from hilctl_drivers.ejet.camera import Camera
from hilctl_sims.ejet.bench import Bench


@contextmanager
def bench(**options):
    events, done, ready = [], threading.Event(), Queue()
    rig = Bench(report=events.append, **options)
    thread = threading.Thread(target=rig.run, args=[done, ready.put])
    thread.start()
    try:
        rig.overrides, rig.events = ready.get(timeout=20), events
        rig.seen = lambda: [event["event"] for event in events]
        yield rig
    finally:
        done.set()
        thread.join()


def load(rig, **overrides):
    quick = {"trials": 1, "plant.camera_timeout": 1.0}
    return hilctl.Experiment.load("ejet-rig", parse_assignments(rig.overrides) | quick | overrides)


@pytest.mark.system
def test_it_learns_the_pulse_through_the_generator_and_the_camera():
    with Process("emulate", "ejet") as emulator:
        flags = *as_flags(emulator.first["set"]), "--trials", "4"
        lines = program("run", "ejet-rig", "--arm", "--out", "run", "--json", *flags).lines
        events = [emulator.read()["event"] for _ in range(12)]
    assert lines[0]["nrmse"] > 0.1 and lines[3]["nrmse"] < 0.03
    assert events == ["output on", "pulse", "output off"] * 4
    with hilctl.Results("run") as results:
        assert len(results.images(3)) == 4 and "flow" in results.signals(3)


def test_a_used_generator_over_a_serial_port_with_some_frames_dropped():
    with bench(serial=True, used=True, mishaps={0: "dropped-frames"}) as rig:
        [record] = hilctl.run(load(rig), arm=True)
    assert "dropped 4 frames" in record.notes[0] and 0.27 < record.nrmse < 0.32
    [pulse] = [event for event in rig.events if event["event"] == "pulse"]
    assert (pulse["height"], pulse["width"]) == pytest.approx((1250, 0.0019))


@pytest.mark.parametrize(
    ("mishap", "words"),
    [
        ("no-jet", "no jet"),
        ("missed-trigger", "missed the trigger"),
        ("long-gap", "dropped frames"),
        ("no-nozzle", "no nozzle"),
        ("hang-up", "does not answer"),
        ("trickle", "deadline of 2 s"),
        ("load", r"OUTP1:LOAD = \+5\.0"),
    ],
)
def test_a_fault_has_its_own_message_one_pulse_at_most_and_the_output_off(mishap, words):
    with bench(mishaps={0: mishap}) as rig, pytest.raises(hilctl.PlantError, match=words):
        hilctl.run(load(rig, trials=3), "run", arm=True)
    assert rig.seen() == ([] if mishap == "load" else ["output on", "pulse", "output off"])
    with hilctl.Results("run") as results:
        assert [record.status for record in results.history(attempts=True)] == ["failed"]


def test_with_the_cable_out_it_is_not_safe_until_the_cable_is_back(monkeypatch):
    monkeypatch.setattr(visa, "DEADLINE", 0.5)
    u = np.repeat([[1250.0], [525.0]], [38, 256], axis=0)
    with bench(mishaps={0: "unplug"}) as rig, load(rig).connect() as plant:
        with pytest.raises(hilctl.PlantError, match="may be on"):
            plant.run(0, u, threading.Event())
        with pytest.raises(hilctl.PlantError, match="may be on"):
            plant.make_safe()
        rig.plug()
        assert rig.seen() == ["output on", "pulse", "cable out", "cable back"]
        plant.make_safe()
        assert rig.seen()[4:] == ["output off"]


@pytest.mark.system
def test_only_the_serial_port_needs_termios(monkeypatch):
    Path("blocked").mkdir()
    for name in ("termios", "tty", "pty"):
        Path("blocked", f"{name}.py").write_text(f"raise ModuleNotFoundError(name={name!r})")
    monkeypatch.setenv("PYTHONPATH", str(Path("blocked").resolve()), prepend=os.pathsep)
    with Process("emulate", "ejet", "--used", "--seed", "3") as emulator:
        overrides = parse_assignments(emulator.first["set"]) | {"trials": 1}
        [record] = hilctl.run(hilctl.Experiment.load("ejet-rig", overrides), arm=True)
    assert 0.2 < record.nrmse < 0.4
    assert program("emulate", "ejet", "--serial").failed(2, "--serial needs a pty")


@pytest.mark.system
def test_the_output_is_off_after_stop_and_at_start_up(daemon):
    with bench() as rig:
        flags = as_flags([*rig.overrides, "plant.settle=30"])
        for ending in ("stop", "kill"):
            served = daemon("ejet-rig", *flags)
            with pytest.raises(hilctl.PlantError, match="in use"), load(rig).connect():
                pass
            alias = {"plant.generator": load(rig).plant["generator"].replace("TCPIP", "TCPIP0")}
            with pytest.raises(hilctl.PlantError, match="in use"), load(rig, **alias).connect():
                pass
            served.client.arm()
            served.client.start()
            wait_for(lambda: rig.seen()[-1:] == ["output on"])
            if ending == "stop":
                served.client.stop()
                wait_for(lambda: rig.seen()[-1] == "output off")
            served.kill()
        assert rig.seen()[-1] == "output on"  # the generator has no dead-man timer
        daemon("ejet-rig", *flags)
        assert rig.seen() == ["output on", "output off"] * 2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"plant.gain": 100}, "more than the generator's 10 V"),
        ({"plant.generator": "?*::INSTR"}, "must name the instrument"),
        ({"plant.bias": 1400}, "bias"),
        ({"plant.sample_rate": 30_000}, "whole multiple"),
    ],
)
def test_unsuitable_settings_fire_nothing(changes, words):
    with bench() as rig, pytest.raises(hilctl.InputError, match=words):
        hilctl.run(load(rig, **changes), arm=True)
    assert rig.seen() == []


def test_the_gain_has_no_default(cli):
    assert cli("run", "ejet-rig", "--arm").failed(2, "plant.gain must be set")


def test_the_camera_server_ties_a_saved_cine_to_its_shot():
    frames, _ = film(np.random.default_rng(0), top=4095)
    times = 50e-6 * np.arange(-2, 10)
    write_cine("old.cine", frames, times)
    with (
        Process("serve-camera", ".", "--address", "tcp://127.0.0.1:*") as served,
        closing(Camera(served.first["address"])) as camera,
        closing(Camera(served.first["address"])) as other,
    ):
        camera.arm(0)
        with pytest.raises(hilctl.PlantError, match="missed the trigger"):
            camera.recording(0.3, 0, 1)
        whole = Path(write_cine("new.cine", frames, times)).read_bytes()
        Path("new.cine").write_bytes(whole[:500_000])
        with pytest.raises(hilctl.PlantError, match="truncated"):
            camera.recording(1.5, 0, 1)
        Path("new.cine").write_bytes(whole)
        video = camera.recording(10, -1e-6, 1)
        assert len(video) == 10 and (video.frame(9) == frames[11]).all()
        other.arm(1)
        with pytest.raises(hilctl.PlantError, match="not armed for this shot"):
            camera.recording(1, 0, 1)
        Path("new.cine").write_bytes(whole + b"more")
        with pytest.raises(hilctl.PlantError, match="missed the trigger"):
            other.recording(0.3, 0, 1)
        for name in ("a.cine", "b.cine"):
            write_cine(name, frames, times)
        with pytest.raises(hilctl.PlantError, match="2 recordings"):
            other.recording(1, 0, 1)
