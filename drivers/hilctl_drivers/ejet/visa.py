"""A VISA connection on which every exchange has one overall deadline."""

import re
import socket
import struct
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from threading import Thread
from typing import Any, TypeVar

import pyvisa

from hilctl import InputError, PlantError
from hilctl.plugin import describe

DEADLINE = 2.0
_CLOSING = 0.5
_BYTES_PER_SECOND = 100_000  # assumed: well under what LAN, USB and GPIB carry
# Exactly one instrument: no wildcard, which would make VISA search.
_RESOURCE = re.compile(r"((TCPIP|USB|GPIB)\d*::|ASRL)[^*?\s]+::(INSTR|SOCKET)", re.IGNORECASE)
_IDENTITY = re.compile(r'[^,"]+(,[^,"]*){3}')
_NO_LINGER = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)

_T = TypeVar("_T")


class Link:
    """It connects when it is used. A failure drops the connection, and nothing is sent twice."""

    def __init__(self, resource: str, baud: int) -> None:
        if not _RESOURCE.fullmatch(resource):
            raise InputError(
                f'plant.generator is "{resource}", and must name the instrument, as in '
                '"TCPIP::HOST::5025::SOCKET", "USB::0x0957::...::INSTR", "GPIB::10::INSTR" or '
                '"ASRL/dev/ttyUSB0::INSTR".'
            )
        self._resource = resource
        is_serial = resource.upper().startswith("ASRL")
        self._options: dict[str, Any] = {"baud_rate": baud} if is_serial else {}
        self._speed = baud / 10 if is_serial else _BYTES_PER_SECOND
        self._instrument: Any = None
        self._identity = ""

    def write(self, command: bytes) -> None:
        seconds = DEADLINE + self.seconds_for(command)
        self._exchange(lambda instrument: instrument.write_raw(command + b"\n"), seconds)

    def ask(self, query: str, extra_seconds: float = 0.0) -> str:
        self.identity(extra_seconds)
        answer = self._exchange(lambda device: device.query(query), DEADLINE + extra_seconds)
        return str(answer).strip()

    def identity(self, extra_seconds: float = 0.0) -> str:
        """A connection's first answer. Whatever comes before it was meant for an earlier one."""
        self._identity = self._identity or self._exchange(_identify, DEADLINE + extra_seconds)
        return self._identity

    def seconds_for(self, data: bytes) -> float:
        return len(data) / self._speed

    def close(self) -> None:
        instrument, self._instrument, self._identity = self._instrument, None, ""
        if instrument is not None:
            with suppress(Exception):
                _within(_CLOSING, instrument.close)

    def _abandon(self) -> None:
        """After a plain close the system goes on sending: a trigger would follow the cable back."""
        if connection := _socket_of(self._instrument):
            with suppress(OSError), connection:
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)
                connection.shutdown(socket.SHUT_RDWR)
        self.close()

    def _exchange(self, talk: Callable[[Any], _T], seconds: float) -> _T:
        def timed() -> _T:
            instrument.timeout = 1000 * (seconds + _CLOSING)
            return talk(instrument)

        try:
            instrument = self._instrument = self._instrument or self._connect()
            return _within(seconds, timed)
        except BaseException as error:
            self._abandon()
            if not isinstance(error, Exception):
                raise
            cause = describe(error).rstrip(".")
            raise PlantError(
                f"the generator at {self._resource} does not answer: {cause}."
            ) from None

    def _connect(self) -> Any:
        open_resource = partial(
            pyvisa.ResourceManager().open_resource,
            self._resource,
            open_timeout=round(1000 * DEADLINE),
            read_termination="\n",
            write_termination="\n",
            **self._options,
        )
        instrument = _within(DEADLINE, open_resource)
        if connection := _socket_of(instrument):
            # Otherwise a command waits for the one before it to be acknowledged.
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return instrument


def _identify(instrument: Any) -> str:
    answer = str(instrument.query("*IDN?"))
    while not _IDENTITY.fullmatch(answer):
        answer = instrument.read()
    return answer.strip()


def _socket_of(instrument: Any) -> socket.socket | None:
    """PyVISA-py's socket, if there is one: VISA's attributes do not reach its options."""
    with suppress(AttributeError, KeyError, pyvisa.Error):
        interface = instrument.visalib.sessions[instrument.session].interface
        for candidate in (interface, getattr(interface, "sock", None)):  # raw, or VXI-11
            if isinstance(candidate, socket.socket):
                return candidate
    return None


def _within(seconds: float, call: Callable[[], _T]) -> _T:
    """On a thread, since VISA's time-out covers neither a trickling answer nor a blocked write."""
    results: list[_T] = []
    errors: list[Exception] = []

    def work() -> None:
        try:
            results.append(call())
        except Exception as error:
            errors.append(error)

    thread = Thread(target=work, daemon=True)
    thread.start()
    thread.join(seconds)
    if results:
        return results[0]
    raise errors[0] if errors else PlantError(f"the deadline of {seconds:.2g} s has passed")
