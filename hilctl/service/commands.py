"""The commands that a client may send the daemon, and their arguments."""

from dataclasses import dataclass
from typing import Annotated, Any

from msgspec import Meta

from hilctl.service.server import Nothing, Service
from hilctl.settings import Count


@dataclass(frozen=True)
class _Start:
    trials: Annotated[int, Meta(ge=1)] | None = None


@dataclass(frozen=True)
class _Rollback:
    trial: Count
    repeat: bool = False


@dataclass(frozen=True)
class _Discard:
    trial: Count


@dataclass(frozen=True)
class _Tune:
    changes: dict[str, Any]


@dataclass(frozen=True)
class _Shutdown:
    force: bool = False


_PLAIN = ("status", "history", "step", "pause", "stop", "reset", "arm", "preview")
_COMMANDS: dict[str, type] = {
    **dict.fromkeys(_PLAIN, Nothing),
    "start": _Start,
    "rollback": _Rollback,
    "discard": _Discard,
    "tune": _Tune,
    "shutdown": _Shutdown,
}
DAEMON = Service(_COMMANDS, always=("status", "history", "preview", "stop"), max_bytes=64 * 1024)
