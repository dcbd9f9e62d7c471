"""A real HAL that the test starts, and ways to look at it."""

import os
import shutil
import signal
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest

import hilctl
from harness import Process
from hilctl_drivers.linuxcnc.programs import running_hal

TS = 0.001
AXIS = {
    "pid": "pid.x",
    "unit": 0.001,
    "travel_min": -0.05,
    "travel_max": 0.1,
    "following_limit": 0.003,
    "home_speed": 0.05,
    "home_acceleration": 0.5,
    "approach": 0.0005,
}
needs_linuxcnc = pytest.mark.skipif(
    not shutil.which("halcmd"), reason="halcmd is missing: apt install linuxcnc-uspace"
)


@contextmanager
def emulated(*arguments):
    """It yields the id of HAL's process. The emulator refuses a HAL that is not its own."""
    with Process("emulate", "linuxcnc", *arguments) as emulator:
        try:
            assert emulator.first == {"set": []}
            (pid,) = running_hal()
            yield pid
        finally:
            emulator.process.terminate()
            emulator.process.wait(60)
    assert pid not in running_hal()


def halcmd(*arguments):
    done = subprocess.run(
        ["halcmd", *map(str, arguments)], capture_output=True, text=True, timeout=30
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@contextmanager
def frozen(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def smooth(distance, duration, samples=1001, back=0.5):
    """A minimum-jerk move, out and back."""
    out, home = (np.clip((TS * np.arange(samples) - at) / duration, 0, 1) for at in (0.05, back))
    return distance * sum(
        sign * s**3 * (10 - 15 * s + 6 * s**2) for sign, s in [(1, out), (-1, home)]
    )


def experiment(reference, axes=(AXIS,), **plant):
    """With a model that only has the right size."""
    eye = np.eye(len(axes))
    model = {"kind": "ss", "a": (0 * eye).tolist(), "b": eye.tolist(), "c": eye.tolist(), "ts": TS}
    plant = {"kind": "linuxcnc", "axes": list(axes), **plant}
    return hilctl.Experiment.from_settings({"model": model, "reference": reference, "plant": plant})


def rms(error):
    return float(np.sqrt(np.mean(np.square(error))))
