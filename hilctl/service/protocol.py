"""The messages between a client and a server. docs/protocol.md is their reference."""

from typing import Any, TypeAlias

import msgpack

from hilctl import errors
from hilctl.errors import HilctlError, InputError, describe
from hilctl.text import encoded

VERSION = 1
DEFAULT_ADDRESS = "tcp://127.0.0.1:5560"

Message: TypeAlias = dict[str, Any]


class Unreachable(HilctlError):
    """Nothing answers at the address."""


_KINDS: dict[str, type[HilctlError]] = {
    "input": InputError,
    "state": errors.StateError,
    "limit": errors.LimitError,
    "plant": errors.PlantError,
    "solver": errors.SolverError,
    "journal": errors.JournalError,
    "aborted": errors.Aborted,
    "stopped": errors.RunStopped,
}


def encode(message: Message) -> bytes:
    return encoded(msgpack.packb, {"version": VERSION, **message})


def decode(data: bytes) -> Message:
    """Plain data only: msgpack cannot make objects, so no message can carry code."""
    try:
        message = msgpack.unpackb(data)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise InputError("the message is not valid msgpack.") from None
    if not isinstance(message, dict):
        raise InputError("the message must be a map.")
    return message


def check_version(message: Message) -> None:
    version = message.get("version")
    if type(version) is not int or version != VERSION:
        shown = version if isinstance(version, int | None) else type(version).__name__
        raise InputError(
            f"the message has protocol version {shown}, and this side speaks {VERSION}."
        )


def success(result: Message) -> Message:
    return {"ok": True, "result": result}


def failure(error: BaseException) -> Message:
    kind = next((name for name, cls in _KINDS.items() if isinstance(error, cls)), "internal")
    return {"ok": False, "error": {"kind": kind, "message": describe(error)[:4000]}}


def error_from(reply: Message) -> HilctlError:
    return _KINDS.get(reply["error"]["kind"], HilctlError)(reply["error"]["message"])
