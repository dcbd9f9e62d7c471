"""What the loop is doing right now, for whoever watches it from another thread."""

import math
import struct
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from multiprocessing.context import get_spawning_popen
from multiprocessing.sharedctypes import RawArray
from typing import Any

from hilctl.plant.protocol import Setup

RUNNING = "running"

_REPORT = struct.Struct("<d40s")  # the fraction, or NaN, and the phase's name
_CHECK = struct.Struct("<I")


class Notice:
    """A plant's latest report, in memory that its process shares.

    It has no lock and no pipe, so a stalled or killed reader cannot hold up a plant.
    """

    def __init__(self) -> None:
        self._memory: Any = None
        with suppress(OSError):  # a trial runs just as well unwatched
            self._memory = RawArray("c", _REPORT.size + _CHECK.size)

    def attached(self, setup: Setup) -> Setup:
        return replace(setup, _listener=self.post)

    def post(self, phase: str, fraction: float | None = None) -> None:
        if self._memory is not None:
            name = phase.encode(errors="replace")
            report = _REPORT.pack(math.nan if fraction is None else fraction, name)
            self._memory.raw = report + _CHECK.pack(zlib.crc32(report))

    def read(self) -> tuple[str, float | None] | None:
        for _ in range(0 if self._memory is None else 3):  # it may be half written
            raw = self._memory.raw
            if raw[_REPORT.size :] == _CHECK.pack(zlib.crc32(raw[: _REPORT.size])):
                fraction, name = _REPORT.unpack_from(raw)
                phase = name.rstrip(b"\0").decode(errors="ignore")
                return (phase, None if math.isnan(fraction) else fraction) if phase else None
        return None

    def __getstate__(self) -> dict[str, Any]:
        """Only a new process can share the memory. A plugin may copy its setup all the same."""
        return {"_memory": self._memory if get_spawning_popen() else None}


class Phases:
    """The loop's own phase. While a trial runs, the plant's `notice` says more."""

    def __init__(self, notice: Notice | None = None) -> None:
        self._notice = notice
        self._present: tuple[str, float, float | None] | None = None

    def attached(self, setup: Setup) -> Setup:
        """The setup with which a plant reports here."""
        return self._notice.attached(setup) if self._notice else setup

    @contextmanager
    def during(self, phase: str, seconds: float | None = None) -> Iterator[None]:
        if self._notice and phase == RUNNING:
            self._notice.post("")
        former, self._present = self._present, (phase, time.monotonic(), seconds)
        try:
            yield
        finally:
            self._present = former

    def now(self) -> dict[str, Any]:
        """The status's `phase` and `progress`. Either is None where it is not known."""
        if (present := self._present) is None:
            return {"phase": None, "progress": None}
        phase, began, seconds = present
        fraction = min((time.monotonic() - began) / seconds, 1.0) if seconds else None
        if phase == RUNNING and self._notice:
            phase, fraction = self._notice.read() or (phase, None)
        return {"phase": phase, "progress": fraction}
