"""LinuxCNC's programs, as children that talk through pipes which never block."""

import os
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

from hilctl import PlantError

_END_SECONDS = 2.0


def require_linuxcnc() -> None:
    for name in ("halcmd", "halstreamer", "halsampler"):
        if not shutil.which(name):
            raise PlantError(
                f"LinuxCNC's {name} is not on the PATH. On Debian, get it with:\n"
                "  sudo apt install --no-install-recommends linuxcnc-uspace"
            )


def running_hal() -> set[int]:
    """The ids of the processes that run HAL's threads."""
    found = set()
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):  # it has just ended
            number, _, rest = path.read_bytes().partition(b" ")
            if rest.startswith(b"(rtapi_app) ") and not rest.startswith(b"(rtapi_app) Z"):
                found.add(int(number))
    return found


class Program:
    """With `tied`, it ends when the thread that started it does."""

    def __init__(self, *arguments: str, tied: bool = False) -> None:
        self.name = arguments[0]
        tie = ["setpriv", "--pdeathsig", "TERM"] if tied else []
        # A program that is killed keeps its place in HAL, and perhaps HAL's lock. In a session of
        # its own, a signal to hilctl's process group does not reach it.
        self._process = subprocess.Popen(
            [*tie, "stdbuf", "-oL", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            bufsize=0,
            start_new_session=True,
            env=os.environ | {"LC_ALL": "C"},
        )
        assert self._process.stdin and self._process.stdout
        self._input, self.output = self._process.stdin, self._process.stdout
        os.set_blocking(self._input.fileno(), False)
        os.set_blocking(self.output.fileno(), False)
        self._unsent, self._partial = b"", b""

    @property
    def has_unsent(self) -> bool:
        return bool(self._unsent)

    def send(self, text: str = "") -> None:
        """What the pipe does not take is kept for the next call."""
        self._unsent += text.encode()
        if self._unsent:
            with suppress(BlockingIOError, BrokenPipeError):  # `lines` tells of an end
                self._unsent = self._unsent[os.write(self._input.fileno(), self._unsent) :]

    def lines(self) -> list[str]:
        """The whole lines that it has printed since the last call."""
        with suppress(BlockingIOError):
            while chunk := os.read(self.output.fileno(), 1 << 16):
                self._partial += chunk
            words = self._partial.decode(errors="replace").strip()[-200:]
            raise PlantError(f"{self.name} has ended. Is HAL still running? {words}".strip())
        *whole, self._partial = self._partial.split(b"\n")
        return [line.decode(errors="replace").strip() for line in whole]

    def end(self) -> None:
        self._process.terminate()
        # It heeds the signal only once it is no longer waiting for a pipe.
        self._input.close()
        self.output.close()
        try:
            self._process.wait(_END_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
