"""Running the real program."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import hilctl

PROGRAM = [sys.executable, "-m", "hilctl"]

STAGE = """
trials = 4
[model]
kind = "tf"
num = [0.5, -0.1]
den = [1.0, -0.9, 0.3]
ts = 0.01
[reference]
kind = "moves"
duration = 0.6
moves = [{ start = 0.1, duration = 0.3, distance = 0.02 }]
[plant]
kind = "sim"
[plant.model]
kind = "tf"
num = [0.4, -0.1]
den = [1.0, -0.85, 0.3]
[law]
kind = "ililc"
"""

SCRIPTED = """
trials = 3
model = { kind = "tf", num = [1.0], den = [1.0, 0.0], ts = 0.01 }
reference = { kind = "sine", duration = 0.5, amplitude = 1.0, frequency = 2.0 }
plant = { kind = "scripted", folder = "." }
law = { kind = "ililc" }
"""


def shared_data(name):
    """A real file from someone else's instrument."""
    if "HILCTL_TEST_DATA" not in os.environ:
        pytest.skip("HILCTL_TEST_DATA is not set")
    return Path(os.environ["HILCTL_TEST_DATA"], name)


def as_flags(overrides):
    return [part for item in overrides for part in ("--set", item)]


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return name


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def write_csv(path, **columns):
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, delimiter=",", header=",".join(columns), comments="", fmt="%.17g")
    return path


def relative(actual, expected):
    return np.abs(np.ravel(actual) - np.ravel(expected)).max() / np.abs(expected).max()


def wait_for(condition, seconds=30.0):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition was never met"
        time.sleep(0.01)
    return result


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def lines(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]

    def failed(self, status, *words):
        assert self.status == status, self.err
        assert "Traceback" not in self.err
        for word in words:
            assert word in self.err
        return True


def program(*arguments):
    done = subprocess.run(
        [*PROGRAM, *map(str, arguments)], capture_output=True, text=True, timeout=120
    )
    return Outcome(done.returncode, done.stdout, done.stderr)


class Process:
    """The program in the background, in a process group of its own, once it has printed a line."""

    def __init__(self, *arguments, **options):
        self.log = Path(f"stderr-{time.monotonic_ns()}.txt").absolute()
        with self.log.open("w") as errors:
            self.process = subprocess.Popen(
                [*PROGRAM, *map(str, arguments), "--json"],
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                start_new_session=True,
                **options,
            )
        self.first = self.read()

    def read(self):
        line = self.process.stdout.readline()
        assert line, self.log.read_text()
        return json.loads(line)

    def kill(self):
        """kill -9, children and all."""
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self.process.stdout.close()


class Daemon(Process):
    def __init__(self, experiment, *arguments, out="run", address="tcp://127.0.0.1:*", **options):
        super().__init__(
            "serve", experiment, "--out", out, "--address", address, *arguments, **options
        )
        self.address = self.first["address"]
        self.client = hilctl.Client(self.address, timeout=10)

    def command(self, *arguments):
        return program(*arguments, "--address", self.address)

    def reaches(self, state):
        return wait_for(lambda: (status := self.client.status())["state"] == state and status)

    def __exit__(self, *_):
        self.client.close()
        super().__exit__()
