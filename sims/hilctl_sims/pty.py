"""A serial port for an emulator: a pty, under a name that outlives it."""

import os
import select
import termios
import tty
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory


class Port:
    def __init__(self, baud: int) -> None:
        self._speed = getattr(termios, f"B{baud}")
        self._folder = TemporaryDirectory(prefix="hilctl-")
        self.path = Path(self._folder.name, "tty")
        self._master: int | None = None
        self.plug()

    def plug(self) -> None:
        self._master, slave = os.openpty()
        tty.setraw(slave)
        self.path.symlink_to(os.ttyname(slave))
        os.close(slave)
        os.set_blocking(self._master, False)

    def unplug(self) -> None:
        if self._master is not None:
            self.path.unlink()
            os.close(self._master)
            self._master = None

    def read(self, timeout: float) -> bytes | None:
        """What the host sends within the timeout, or at once None if it has not opened the port."""
        if self._master is None:
            return None
        try:
            if not select.select([self._master], [], [], timeout)[0]:
                return b""
            data = os.read(self._master, 4096)
        except BlockingIOError:
            return b""
        except OSError:
            return None
        # At another baud rate, a device hears only noise.
        return data if termios.tcgetattr(self._master)[5] == self._speed else b"\xff" * len(data)

    def write(self, data: bytes) -> None:
        if data and self._master is not None:
            with suppress(OSError):  # like a UART, it does not wait for a host that is not reading
                os.write(self._master, data)

    def close(self) -> None:
        self.unplug()
        self._folder.cleanup()
