"""Requests and replies on a link that may lose, damage, repeat or delay any frame."""

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event

import serial

from hilctl import Aborted, PlantError
from hilctl_drivers.printhead import wire
from hilctl_drivers.printhead.wire import Command, Reply
from hilctl_drivers.serial_port import open_port

# Short enough for three tries before the device's dead-man timer runs out.
RESEND_SECONDS = 0.05
SILENCE_SECONDS = 0.6
# In units of the time to boot. Once the Mega's bootloader has heard a byte it needs 5 s of silence,
# which matters on a board that opening the port does not reset.
_WAITS = (1, 3)
# The reset comes from an edge of DTR, through a capacitor that must first discharge.
_CLOSED_SECONDS = 0.1


class Link:
    """While `stop` is set, nothing but ABORT leaves it."""

    def __init__(self, port: str, baud: int, boot_seconds: float) -> None:
        self.port, self._baud, self._boot_seconds = port, baud, boot_seconds
        self.stop = Event()
        self._serial = serial.Serial()
        self._deframer = wire.Deframer()
        # Not from 0: replies to an earlier connection may still be on their way.
        self._sequence = secrets.randbelow(2**16)

    def connect(self, command: Command) -> Reply:
        """Open the port anew, which resets an Arduino, and call once its sketch has started.

        The bootloader never starts the sketch while bytes keep coming, so the wait is silent.
        """
        for wait in _WAITS:
            self.close()
            time.sleep(_CLOSED_SECONDS * (self._serial.port is not None))
            self._serial = open_port(
                self.port, self._baud, timeout=0.002, write_timeout=SILENCE_SECONDS
            )
            time.sleep(wait * self._boot_seconds)
            try:
                return self.call(command)
            except PlantError as error:
                failure = error
        raise failure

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

    def call(self, command: Command, tag: int = 0, body: bytes = b"") -> Reply:
        """Send until it is answered. The device carries out a repeated command once."""
        deadline, resend, sent = time.monotonic() + SILENCE_SECONDS, 0.0, set()
        while (now := time.monotonic()) < deadline:
            if command != Command.ABORT:
                self._heed_stop()
            if now >= resend:
                sent.add(self.send(command, tag, body))
                resend = now + RESEND_SECONDS
            for reply in self.receive():
                if reply.sequence in sent and reply.command == command:
                    return reply
        raise self.silence()

    def silence(self) -> PlantError:
        return PlantError(
            f"the rig on {self.port} gave no sound answer for {SILENCE_SECONDS:g} s. If the board "
            "has not just restarted, check the cable, plant.baud and the firmware. It cuts the "
            "motor by itself when it hears nothing."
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
