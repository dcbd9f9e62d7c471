"""The page on LinuxCNC, on a HAL that the test starts."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from hals import halcmd, needs_linuxcnc
from harness import write
from hilctl_drivers.linuxcnc.programs import running_hal
from reader import ROOT, Reader, rms_errors

pytestmark = [pytest.mark.system, needs_linuxcnc]

NOBODY = 65534
CANNOT_RUN = {"sudo apt install": "It changes the computer. .ci/run installs the same package."}
# tests/linuxcnc runs all the trials.
FEWER_TRIALS = {"--arm": "--arm --trials 4"}
HARDWARE = {
    "# Load and set up": "loadrt sum2 count=2\nloadrt not\n# Load and set up",
    "BOARD.read": "sum2.0",
    "BOARD.write": "sum2.1",
    "ENCODER.position": "sum2.0.out",
    "DAC.value": "sum2.1.in0",
    "AMPLIFIER.enable": "not.0.in",
}
OWN_CONFIGURATION = """
loadrt threads name1=servo-thread period1=1000000
loadrt pid names=pid.x
net x-pos-cmd => pid.x.command
source friction.hal
addf pid.x.do-pid-calcs servo-thread
getp hilctl.0.friction.gain
"""


@contextmanager
def as_a_user():
    """HAL refuses to be root, and needs a user to become, with a folder for its socket."""
    with TemporaryDirectory(dir="/tmp") as folder:
        if os.getuid():
            yield {}
        else:
            os.chown(folder, NOBODY, NOBODY)
            yield {"RTAPI_UID": str(NOBODY), "RTAPI_FIFO_PATH": f"{folder}/fifo"}


def load(reader, text):
    """`halrun` unloads HAL when it ends, so that must be nobody else's."""
    assert not running_hal()
    write("machine.hal", text)
    with as_a_user() as variables:
        settings = " ".join(f"{name}={value}" for name, value in variables.items())
        return reader.type(f"{settings} halrun -f machine.hal")


def test_linuxcnc():
    with Reader("docs/linuxcnc.md", CANNOT_RUN, FEWER_TRIALS) as reader:
        reader.follow(until="linuxcnc-fragment")
        errors = rms_errors("first")
        assert errors[-1] < errors[0] / 10
        gains = dict(line.split()[1:] for line in Path("gains.hal").read_text().splitlines()[1:])
        friction = float(gains["hilctl.0.friction.gain"])
        assert float(halcmd("getp", "pid.x.FF2")) == pytest.approx(float(gains["pid.x.FF2"]))
        reader.terminals.close()  # it ends the emulator

        machine = reader.take("BOARD.read")
        for name, stand_in in HARDWARE.items():
            machine = machine.replace(name, stand_in)
        assert "FALSE" in load(reader, machine + "gets hilctl.drive-on\n").split()

        shutil.copy(ROOT / "examples/friction.hal", ".")
        assert f"{friction:.7g}" in load(reader, OWN_CONFIGURATION).split()
