"""Requests and replies on a link that may lose, damage, repeat or delay any frame."""

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event

from hilctl import Aborted, PlantError
from hilctl_drivers.printhead import wire
from hilctl_drivers.printhead.wire import Command, Reply
from hilctl_drivers.serial_port import open_port

# Short enough for three tries before the device's dead-man timer runs out.
RESEND_SECONDS = 0.05
SILENCE_SECONDS = 0.6


class Link:
    """While `stop` is set, nothing but ABORT leaves it."""

    def __init__(self, port: str, baud: int) -> None:
        self.port = port
        self.stop = Event()
        self._serial = open_port(port, baud, timeout=0.002, write_timeout=SILENCE_SECONDS)
        self._deframer = wire.Deframer()
        # Not from 0: replies to an earlier connection may still be on their way.
        self._sequence = secrets.randbelow(2**16)

    def send(self, command: Command, tag: int = 0, body: bytes = b"") -> int:
        """Return the request's sequence number."""
        if command != Command.ABORT:
            self._heed_stop()
        self._sequence = (self._sequence + 1) % 2**16
        with self._reporting():
            self._serial.write(wire.frame(wire.REQUEST.pack(command, self._sequence, tag) + body))
        return self._sequence

    def receive(self) -> list[Reply]:
        """What arrives within two milliseconds."""
        with self._reporting():
            data = self._serial.read(self._serial.in_waiting or 1)
        return [reply for message in self._deframer.feed(data) if (reply := Reply.parse(message))]

    def call(
        self, command: Command, tag: int = 0, body: bytes = b"", seconds: float = SILENCE_SECONDS
    ) -> Reply:
        """Send until it is answered. The device carries out a repeated command once."""
        deadline, resend, sent = time.monotonic() + seconds, 0.0, set()
        while (now := time.monotonic()) < deadline:
            if command != Command.ABORT:
                self._heed_stop()
            if now >= resend:
                sent.add(self.send(command, tag, body))
                resend = now + RESEND_SECONDS
            for reply in self.receive():
                if reply.sequence in sent and reply.command == command:
                    return reply
        raise self.silence(seconds)

    def silence(self, seconds: float) -> PlantError:
        return PlantError(
            f"the rig on {self.port} gave no sound answer for {seconds:g} s. Check the cable, "
            "plant.baud and the firmware. It cuts the motor by itself when it hears nothing."
        )

    def close(self) -> None:
        self._serial.close()

    def _heed_stop(self) -> None:
        if self.stop.is_set():
            raise Aborted("the trial was stopped.")

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise PlantError(
                f"the link on {self.port} is lost; is the cable out? ({error})"
            ) from None
