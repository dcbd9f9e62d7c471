"""The printhead rig in a thread of this process, with either firmware."""

import ctypes
import shutil
import subprocess
import tempfile
import threading
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import pytest

import hilctl
from harness import as_flags
from hilctl_drivers.printhead import wire
from hilctl_sims.rig.bench import Bench
from hilctl_sims.rig.device import Device
from hilctl_sims.rig.rail import Rail

ROOT = Path(__file__).parents[1]
CORE = ROOT / "drivers/firmware/printhead_rig"
# A small, short move, for the tests that need many trials or the wall's clock.
SHORT = {
    "reference.duration": 0.7,
    "reference.moves": [{"start": 0.1, "duration": 0.4, "distance": 0.05}],
    "plant.home_speed": 0.05,
    "plant.boot_seconds": 0.0,
    "law.terminal": "rest",
    "law.filter": {"cutoff": 30.0},
    "law.edge_mask": 0,
}
SHORT_FLAGS = as_flags(f"{key}={value!r}".replace("': ", "' = ") for key, value in SHORT.items())


@cache
def compiled(*flags):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    folder = tempfile.TemporaryDirectory()
    sources = [*CORE.glob("*.c"), ROOT / "tests/rig/host_board.c"]
    strict = ["-std=c99", "-O1", "-Wall", "-Wextra", "-Wconversion", "-Werror"]
    target = Path(folder.name, "rig")
    subprocess.run(["cc", *strict, *flags, "-I", CORE, *sources, "-lm", "-o", target], check=True)
    return target, folder


class CompiledCore:
    def __init__(self):
        self._core = ctypes.CDLL(compiled("-shared", "-fPIC")[0])
        self._core.host_reset()

    def receive(self, data):
        replies = ctypes.create_string_buffer(20 * len(data) + 512)
        length = self._core.host_receive(data, len(data), replies)
        return replies.raw[:length]

    def tick(self, counter, at_switch):
        millivolts = self._core.host_tick(counter, at_switch)
        return None if millivolts == 100000 else millivolts


either_firmware = pytest.mark.parametrize("firmware", [Device, CompiledCore], ids=["python", "c"])


@contextmanager
def bench(firmware=Device, rail=None, **options):
    events, done = [], threading.Event()
    options = {"fast": True, "boot_seconds": 0.0} | options
    rig = Bench(rail or Rail(), firmware, report=events.append, **options)
    rig.events = events
    rig.seen = lambda: [event["event"] for event in events]
    thread = threading.Thread(target=rig.run, args=[done])
    thread.start()
    try:
        yield rig
    finally:
        done.set()
        thread.join()


def experiment(rig, **overrides):
    port = {"plant.port": str(rig.port.path)}
    return hilctl.Experiment.load("printhead-rig", SHORT | port | overrides)


def settings(**changes):
    plant = hilctl.Experiment.load("printhead-rig").plant | changes
    return wire.SETTINGS.pack(*(plant[name] for name in wire.Settings._fields))
