"""A third party's plant whose device is a folder, so that a test can look at the device's side.

The power is on while the file `power` exists. A trial switches it on, and only `make_safe` switches
it off. A test makes the files `unplugged`, `chatty`, `wait` and `hang` to cause trouble.
"""

import resource
import time
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

import hilctl


@dataclass
class Powered:
    """A delay with a gain of 0.8."""

    hardware: ClassVar[bool] = True
    hazard: ClassVar[str] = "the heater"

    folder: Path
    seconds: float | None = None
    confirms_safe: bool = True

    def open(self, setup):
        # The device is not on the disk that a test has filled.
        _, most = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
        self._reach()

    def trial_seconds(self, setup):
        return self.seconds

    def run(self, trial, u, stop):
        self._reach()
        with (self.folder / "shots").open("a") as shots:
            print(trial, self._attempts_on_record(), file=shots)
        (self.folder / "power").touch()
        while self._has("hang"):
            (self.folder / "power").touch()
            time.sleep(0.02)
        while self._has("wait"):
            if stop.wait(0.005):
                raise hilctl.Aborted("stopped")
        return hilctl.Measurement(0.8 * np.vstack([[0.0], u[:-1]]))

    def make_safe(self):
        self._reach()
        (self.folder / "power").unlink(missing_ok=True)

    def close(self):
        pass

    def _attempts_on_record(self):
        if not self._has("run/journal.sqlite"):
            return 0
        with hilctl.Results(self.folder / "run") as results:
            return len(results.history(attempts=True))

    def _reach(self):
        if self._has("chatty"):
            print("chatter " * 40_000, flush=True)  # more than a pipe or a terminal holds
        if self._has("unplugged"):
            raise OSError("the cable is out")

    def _has(self, name):
        return (self.folder / name).exists()
