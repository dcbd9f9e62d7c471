"""How soon `stop` takes effect, and whether a daemon stays flat over 10,000 trials (Linux)."""

import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from urllib.request import ProxyHandler, build_opener

import numpy as np
from timing import finish, seconds, verdict

import hilctl
from hilctl.plugin import parse_assignments

STOPS = 100
BROWSER = [
    *("chromium", "--headless", "--disable-gpu", "--no-first-run", "--user-data-dir=browser"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    *["--no-sandbox"] * (os.geteuid() == 0),
]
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
def daemon(experiment, *overrides, out=None):
    out = out or tempfile.mkdtemp(dir=".")
    flags = [part for override in overrides for part in ("--set", override)]
    serve = "serve", experiment, "--out", out, "--address", "tcp://127.0.0.1:*"
    with program(*serve, *flags) as (process, status), hilctl.Client(status["address"]) as client:
        yield process, client


@contextmanager
def by_client(client):
    yield client.stop


@contextmanager
def by_page(client):
    """The page is open in Chromium, and another one zooms into trial 0 without a pause."""
    with program("watch", "--web", "--address", client.address) as (_, page):
        api, done = page["url"].replace("?token=", "") + "/api/", Event()
        fetch = build_opener(ProxyHandler({})).open

        def zoom():
            while not done.is_set():
                fetch(f"{api}signals?trial=0&start={random.uniform(0, 100)}").read()

        with (
            subprocess.Popen([*BROWSER, page["url"]], stderr=subprocess.DEVNULL) as browser,
            ThreadPoolExecutor(1) as pool,
        ):
            zooming = pool.submit(zoom)
            try:
                time.sleep(10)  # for the browser to start
                yield lambda: fetch(f"{api}stop", b"").read()
                assert browser.poll() is None
            finally:
                done.set()
                browser.terminate()
            zooming.result()


def long_run(overrides):
    """A run on the rig whose first trial is made up, since it would take 17 minutes."""

    class Following(hilctl.Simulation):
        def simulate(self, u, rng):
            return hilctl.Measurement(self.setup.reference + rng.normal(0, 1e-5, u.shape))

    changes = parse_assignments(overrides) | {"trials": 1}
    hilctl.run(hilctl.Experiment.load("printhead-rig", changes), "long", plant=Following())
    return "long"


def stop_latency(title, moment, *overrides, out=None, sending=by_client):
    """`moment` is the emulator's event after which the stop is sent."""
    rng, answered, reached = random.Random(0), [], []
    with (
        program("emulate", "printhead", "--boot", "0") as (emulator, ready),
        daemon("printhead-rig", *ready["set"], *overrides, out=out) as (_, client),
        sending(client) as stop,
    ):

        def wait(name):
            for event in map(json.loads, emulator.stdout):
                if event["event"] == name:
                    return event
                if event["event"] == "abort" and (status := client.status())["state"] == "fault":
                    raise RuntimeError(status["reason"])
            raise RuntimeError("the emulator has ended")

        for _ in range(STOPS):
            client.arm()
            client.start(1)
            wait(moment)
            time.sleep(rng.uniform(0.05, 0.3))
            sent = time.monotonic()
            stop()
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
        million = ["reference.duration=999.999", "law.kind=repeat"]
        title = "from the page, on a million samples,"
        stop_latency(title, "start", *million, out=long_run(million), sending=by_page)
        endurance()
    finish()
