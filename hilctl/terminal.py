"""The way to a terminal. Whatever a process prints, logs or warns of stays text."""

import logging
import sys
from collections.abc import Iterable
from typing import Any, TextIO

from hilctl.text import inert


class _Guarded:
    def __init__(self, stream: TextIO) -> None:
        self.unguarded = stream

    def write(self, text: str) -> int:
        self.unguarded.write(inert(text))
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        self.write("".join(lines))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unguarded, name)


def guard_streams() -> None:
    """From now on. Also off a terminal, since a pipe or a file may be shown on one."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream and not isinstance(stream, _Guarded):  # a service may have none
            setattr(sys, name, _Guarded(stream))


def unguarded(stream: TextIO) -> TextIO:
    """For hilctl's own escapes."""
    while inner := getattr(stream, "unguarded", None):
        stream = inner
    return stream


class InertFormatter(logging.Formatter):
    """For a log file, which someone will show on a terminal."""

    def format(self, record: logging.LogRecord) -> str:
        return inert(super().format(record))
