"""The bytes on the printhead rig's serial link. docs/serial-protocol.md is their reference."""

import struct
import zlib
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from cobs import cobs

VERSION = 1
REPLY = 0x80
MAX_MESSAGE = 120
MAX_RESULTS = 24
_MAX_ENCODED = MAX_MESSAGE + 5

REQUEST = struct.Struct("<BHH")  # command, sequence number, tag
STATUS = struct.Struct("<BHHBBBII")
HELLO = struct.Struct("<4H")  # version, period in µs, capacity, supply in mV
SETTINGS = struct.Struct("<15f")
EXCHANGE = struct.Struct("<IIB")  # the first sample sent, the first result wanted, and how many
SAMPLE = np.dtype([("reference", "<f4"), ("millivolts", "<i2")])
RESULT = np.dtype([("counts", "<u2"), ("millivolts", "<i2")])

Command = IntEnum("Command", "HELLO CONFIGURE PREPARE EXCHANGE START ABORT")
Outcome = IntEnum("Outcome", "DONE MALFORMED WRONG_STATE WRONG_TAG BAD_VALUE", start=0)
# The motor has power from SEEKING on.
State = IntEnum(
    "State", "UNCONFIGURED IDLE FAULT SEEKING RETURNING READY RUNNING SETTLING", start=0
)
Fault = IntEnum("Fault", "NONE SILENT_HOST UNDERRUN TRAVEL FOLLOWING NO_SWITCH NO_REST", start=0)


class Settings(NamedTuple):
    encoder_step: float
    a1: float
    a2: float
    b: float
    kd: float
    kp_low: float
    kp_high: float
    switch: float
    voltage_limit: float
    travel_min: float
    travel_max: float
    following_limit: float
    home_speed: float
    home_switch: float
    home_tolerance: float


class Reply(NamedTuple):
    command: int
    sequence: int
    tag: int
    outcome: int
    state: int
    fault: int
    received: int
    played: int
    body: bytes

    @classmethod
    def parse(cls, message: bytes) -> "Reply | None":
        if len(message) < STATUS.size or not message[0] & REPLY:
            return None
        command, *status = STATUS.unpack_from(message)
        return cls._make([command ^ REPLY, *status, message[STATUS.size :]])


def frame(message: bytes) -> bytes:
    """The leading zero ends whatever noise came before."""
    return b"\0" + cobs.encode(message + zlib.crc32(message).to_bytes(4, "little")) + b"\0"


class Deframer:
    """Turns bytes, however they are split, into the messages whose CRC is right."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[bytes]:
        *frames, partial = (self._partial + data).split(b"\0")
        self._partial = partial[: _MAX_ENCODED + 1]  # too long already, so the rest is no matter
        return [message for encoded in frames if (message := _unframe(encoded))]


def _unframe(encoded: bytes) -> bytes:
    try:
        data = cobs.decode(encoded) if len(encoded) <= _MAX_ENCODED else b""
    except cobs.DecodeError:
        return b""
    return data[:-4] if zlib.crc32(data[:-4]).to_bytes(4, "little") == data[-4:] else b""
