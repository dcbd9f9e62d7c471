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
class _Trial:
    trial: Count


@dataclass(frozen=True)
class _Signals:
    trial: Count | None = None
    start: float = 0.0
    end: float | None = None
    points: Annotated[int, Meta(ge=4, le=10_000)] = 2000


@dataclass(frozen=True)
class _Preview:
    signals: bool = True


@dataclass(frozen=True)
class _Tune:
    changes: dict[str, Any]


@dataclass(frozen=True)
class _Shutdown:
    force: bool = False


_PLAIN = ("status", "history", "step", "pause", "stop", "reset", "arm")
_COMMANDS: dict[str, type] = {
    **dict.fromkeys(_PLAIN, Nothing),
    "start": _Start,
    "rollback": _Rollback,
    "discard": _Trial,
    "preview": _Preview,
    "signals": _Signals,
    "images": _Trial,
    "input": _Trial,
    "tune": _Tune,
    "shutdown": _Shutdown,
}
READING = ("status", "history", "signals", "images", "input")
DAEMON = Service(_COMMANDS, always=(*READING, "preview", "stop"), max_bytes=64 * 1024)
