"""A third party's plant, which writes down every call and fails as it is told to."""

import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

import hilctl


@dataclass
class Scripted:
    """A delay with a gain of 0.8. The file `script` holds what it does in its next trial."""

    hardware: ClassVar[bool] = True
    folder: Path

    def open(self, setup):
        self._write("open")

    def run(self, trial, u, stop):
        self._write(f"run {trial}")
        script = self.folder / "script"
        match script.read_text() if script.exists() else "":
            case "wait" if stop.wait(60):
                raise hilctl.Aborted("stopped")
            case "slow":
                time.sleep(1.5)
            case "spin":
                sum(range(10**14))  # in C, so that no other thread of this process runs
            case "raise":
                raise OSError("the cable is out")
            case "crash":
                os.abort()
            case "nan":
                return hilctl.Measurement(np.full_like(u, np.nan))
        print("chatter from the plugin")
        return hilctl.Measurement(0.8 * np.vstack([[0.0], u[:-1]]))

    def make_safe(self):
        self._write("safe")
        if (self.folder / "stuck").exists():
            raise OSError("the relay is stuck")

    def close(self):
        self._write("close")

    def _write(self, line):
        with (self.folder / "calls").open("a") as file:
            print(line, file=file)
