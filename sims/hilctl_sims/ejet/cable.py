"""The cable to the emulated generator: a loopback socket or a pty, and what goes wrong with it."""

import socket
import time
from collections.abc import Callable
from contextlib import closing, suppress
from threading import Event, Lock, Thread
from typing import Literal

from hilctl import InputError

_POLL = 0.05


class Cable:
    """`feed` takes the whole messages out of a buffer, and returns their answers."""

    def __init__(self, feed: Callable[[bytearray], bytes], *, serial: bool) -> None:
        self._feed, self._lock = feed, Lock()
        # While it is out, nothing passes either way, and the instrument does not notice.
        self.plugged = True
        # What befalls the connection in use, once.
        self.trouble: Literal["hang-up", "trickle"] | None = None
        self._serve = self._on_pty() if serial else self._on_lan()

    def serve(self, until: Event) -> None:
        self._serve(until)

    def _on_lan(self) -> Callable[[Event], None]:
        listener = socket.create_server(("127.0.0.1", 0))
        listener.settimeout(_POLL)
        self.resource = f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"

        def converse(connection: socket.socket, until: Event) -> None:
            def read() -> bytes | None:
                with suppress(TimeoutError):
                    return connection.recv(65536) or None
                return b""

            with connection, suppress(OSError):
                connection.settimeout(_POLL)
                self._converse(read, connection.sendall, until)

        def serve(until: Event) -> None:
            with listener:
                while not until.is_set():
                    with suppress(TimeoutError, ConnectionError):
                        Thread(
                            target=converse, args=[listener.accept()[0], until], daemon=True
                        ).start()

        return serve

    def _on_pty(self) -> Callable[[Event], None]:
        try:
            from hilctl_sims.pty import Port
        except ImportError:
            raise InputError(
                "--serial needs a pty, and this system has none (no termios). Leave it out, and "
                "the generator is on a loopback socket."
            ) from None
        port = Port(115_200)
        self.resource = f"ASRL{port.path}::INSTR"

        def serve(until: Event) -> None:
            with closing(port):
                while not until.is_set():
                    self._converse(lambda: port.read(_POLL), port.write, until)
                    time.sleep(0.01)

        return serve

    def _converse(
        self, read: Callable[[], bytes | None], write: Callable[[bytes], object], until: Event
    ) -> None:
        """Until the host leaves, which `read` shows with None."""
        buffer, trickling = bytearray(), False
        while not until.is_set() and (data := read()) is not None:
            if not self.plugged:
                buffer.clear()
            elif data:
                buffer += data
                with self._lock:
                    answers = self._feed(buffer)
                    if self.trouble == "hang-up":
                        self.trouble = None
                        return
                    if trickling := bool(answers) and self.trouble == "trickle":
                        self.trouble = None
                if self.plugged and not trickling:
                    write(answers)
            elif trickling:
                write(b"0")
