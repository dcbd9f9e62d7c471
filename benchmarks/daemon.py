"""How soon `stop` takes effect, and whether a daemon stays flat over 10,000 trials (Linux)."""

import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from timing import finish, seconds, verdict

import hilctl

STOPS = 100
# The rig under a model so costly that each update takes seconds.
SLOW_MODEL = """
import casadi, hilctl

def build():
    def derivative(t, x, u, p):
        return sum(casadi.sin(u - x * i) for i in range(1, 40)) / 40 - x
    return hilctl.Model.from_continuous(derivative, lambda t, x, u, p: x, [0], 0.002, substeps=100)
"""


@contextmanager
def program(*arguments):
    command = [sys.executable, "-m", "hilctl", *arguments, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield process, json.loads(process.stdout.readline())
        finally:
            process.send_signal(signal.SIGINT)


@contextmanager
def daemon(experiment, *overrides):
    out = tempfile.mkdtemp(dir=".")
    flags = [part for override in overrides for part in ("--set", override)]
    serve = "serve", experiment, "--out", out, "--address", "tcp://127.0.0.1:*"
    with program(*serve, *flags) as (process, status), hilctl.Client(status["address"]) as client:
        yield process, client


def stop_latency(title, moment, *overrides):
    """`moment` is the emulator's event after which the stop is sent."""
    rng, answered, reached = random.Random(0), [], []
    with (
        program("emulate", "printhead", "--boot", "0") as (emulator, ready),
        daemon("printhead-rig", *ready["set"], *overrides) as (_, client),
    ):

        def wait(name):
            return next(e for e in map(json.loads, emulator.stdout) if e["event"] == name)

        for _ in range(STOPS):
            client.arm()
            client.start(1)
            wait(moment)
            time.sleep(rng.uniform(0.05, 0.3))
            sent = time.monotonic()
            client.stop()
            answered.append(time.monotonic() - sent)
            reached.append(wait("abort")["monotonic"] - sent)
            if client.reset()["trials"]:
                client.rollback(0, repeat=True)
            wait("configure")
    for what, times in [("is answered", answered), ("reaches the device", reached)]:
        verdict(
            f"stop {title} {what}: 99th percentile, ms", 1000 * np.percentile(times, 99), most=50
        )


def resident_megabytes(pid):
    """Of a process and its children."""
    children = " ".join(path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children"))
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6 + sum(map(resident_megabytes, children.split()))


def endurance():
    with daemon("printhead") as (process, client):

        def thousand():
            client.start(1000)
            while client.status()["state"] == "running":
                time.sleep(0.02)

        rounds = [(seconds(thousand), resident_megabytes(process.pid)) for _ in range(10)]
        assert client.status()["trials"] == 10_000
    (early, small), (late, large) = rounds[1], rounds[-1]
    verdict(f"trials 9,000 on over 1,000 on: time ({late:.1f} ms each)", late / early, most=1.25)
    verdict(f"trials 9,000 on over 1,000 on: memory ({large:.0f} MB)", large / small, most=1.05)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        stop_latency("in a trial", "start")
        Path("slow.py").write_text(SLOW_MODEL)
        slow = [
            'model={kind="python", factory="slow.py:build"}',
            "limits=false",
            "law.kind=gradient",
        ]
        short = ["reference.duration=0.3", "reference.moves=[]", "guard.enabled=false"]
        stop_latency("in a long solve", "motor off", *slow, *short)
        endurance()
    finish()
