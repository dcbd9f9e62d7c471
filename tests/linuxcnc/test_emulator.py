"""The emulator's HAL is its own, and it touches no other."""

import os
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from hals import emulated, frozen, halcmd, needs_linuxcnc
from harness import Process
from hilctl_drivers.linuxcnc.programs import running_hal

pytestmark = [pytest.mark.system, needs_linuxcnc]


def test_it_leaves_a_hal_that_has_replaced_its_own(tmp_path, monkeypatch):
    earlier = set(Path("/tmp").glob("hilctl-hal-*/"))
    with Process("emulate", "linuxcnc") as first:
        (folder,) = set(Path("/tmp").glob("hilctl-hal-*/")) - earlier
        as_root = {"RTAPI_UID": "65534", "RTAPI_FIFO_PATH": str(folder / "fifo")}
        environment = os.environ | ({} if os.getuid() else as_root)
        monkeypatch.setenv("TMPDIR", str(tmp_path))  # so that the second has another lock
        with ExitStack() as stack:
            with frozen(first.process.pid):
                subprocess.run(["halrun", "-U"], env=environment, check=True, timeout=60)
                second = stack.enter_context(emulated())
            assert first.process.wait(30) == 1
            assert running_hal() == {second}
            assert halcmd("gets", "hilctl.drive-on") == "FALSE"
