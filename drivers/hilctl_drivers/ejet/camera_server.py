"""The camera's computer: it serves each recording under the id that it was armed with."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import Annotated, Any, Protocol

import numpy as np
from msgspec import Meta

from hilctl import InputError, StateError
from hilctl.plugin import serve_requests
from hilctl_drivers.ejet.cine_folder import CineFolder as CineFolder
from hilctl_drivers.vision.video import Video

log = logging.getLogger("hilctl")

MAX_BATCH_BYTES = 64 * 2**20


class Source(Protocol):
    def arm(self) -> None:
        """Forget the last recording, and wait for the next trigger."""

    def recording(self) -> Video | None:
        """What was recorded since `arm`, if anything. An InputError says what is wrong so far."""


@dataclass(frozen=True)
class _Shot:
    shot: Annotated[str, Meta(min_length=1, max_length=100)]


@dataclass(frozen=True)
class _Frames(_Shot):
    first: Annotated[int, Meta(ge=0)]
    count: Annotated[int, Meta(ge=1)]


def serve_camera(
    source: Source,
    address: str,
    on_ready: Callable[[str], object],
    until: Event,
    key: Path | None = None,
    allow: Iterable[Path] = (),
) -> None:
    serve_requests(
        {"arm": _Shot, "trigger": _Shot, "frames": _Frames},
        _Camera(source).answer,
        address,
        until=until,
        on_ready=on_ready,
        repeatable=("trigger", "frames"),
        max_bytes=4096,
        key=key,
        allow=allow,
    )


class _Camera:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._shot: str | None = None
        self._video: Video | None = None

    def answer(self, command: str, arguments: dict[str, Any]) -> dict[str, Any]:
        if command == "arm":
            self._source.arm()
            self._shot, self._video = arguments["shot"], None
            log.info("armed for %r", self._shot)
            return {}
        if arguments["shot"] != self._shot:
            raise StateError("the camera is not armed for this shot.")
        if command == "trigger":
            return self._trigger()
        return self._frames(arguments["first"], arguments["count"])

    def _trigger(self) -> dict[str, Any]:
        try:
            self._video = self._video or self._source.recording()
        except InputError as error:  # the file may not be complete yet
            return {"triggered": False, "problem": str(error)}
        if self._video is None:
            return {"triggered": False, "problem": None}
        first = self._video.frame(0)
        shape = {"shape": first.shape, "dtype": first.dtype.str}
        return {"triggered": True, "times": self._video.times.tolist(), **shape}

    def _frames(self, first: int, count: int) -> dict[str, Any]:
        video = self._video
        if video is None or first + count > len(video):
            raise StateError("the camera has no such frames.")
        if count > 1 and count * video.frame(first).nbytes > MAX_BATCH_BYTES:
            raise InputError(f"a reply is limited to {MAX_BATCH_BYTES // 2**20} MiB of frames.")
        return {"data": np.array([video.frame(first + i) for i in range(count)]).tobytes()}
