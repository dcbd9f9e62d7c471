"""The commands that a client may send, and their arguments."""

from dataclasses import dataclass
from typing import Annotated, Any

from msgspec import Meta

from hilctl.errors import InputError, suggest
from hilctl.service.protocol import Message
from hilctl.settings import Count, convert


@dataclass(frozen=True)
class _Nothing:
    pass


@dataclass(frozen=True)
class _Start:
    trials: Annotated[int, Meta(ge=1)] | None = None


@dataclass(frozen=True)
class _Rollback:
    trial: Count
    repeat: bool = False


@dataclass(frozen=True)
class _Tune:
    changes: dict[str, Any]


_PLAIN = ("status", "history", "step", "pause", "stop", "reset", "arm", "preview", "shutdown")
_ARGUMENTS: dict[str, type] = {
    **dict.fromkeys(_PLAIN, _Nothing),
    "start": _Start,
    "rollback": _Rollback,
    "tune": _Tune,
}


@dataclass(frozen=True)
class Request:
    id: str
    command: str
    arguments: Message

    @classmethod
    def parse(cls, request_id: str, message: Message) -> "Request":
        command, arguments = message.get("command"), message.get("arguments") or {}
        if not isinstance(command, str):
            raise InputError('the request needs a "command", as text.')
        if command not in _ARGUMENTS:
            raise InputError(
                f'there is no command "{command[:40]}". {suggest(command[:40], _ARGUMENTS)}'
            )
        convert(arguments, _ARGUMENTS[command], "arguments")
        return cls(request_id, command, arguments)
