"""The controller's side of the camera server."""

import time
import uuid
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from hilctl import InputError, PlantError, StateError, Unreachable
from hilctl.plugin import Connection
from hilctl_drivers.vision.video import Video

_MAX_BYTES = 2**30
_BATCH_BYTES = 2**22


class Camera:
    def __init__(
        self, address: str, key: Path | None = None, server_key: Path | None = None
    ) -> None:
        self._server = Connection(
            address, "camera server", timeout=5.0, key=key, server_key=server_key
        )
        self.stop = Event()

    def arm(self, trial: int | None) -> None:
        """An attempt has its own id, so no earlier recording can pass for this one's."""
        self._shot = f"{trial}-{uuid.uuid4().hex}"
        self._call("arm")

    def recording(self, timeout: float, start: float, end: float) -> Video:
        """Wait for it, and fetch its frames from `start` to `end`, in seconds from the trigger."""
        deadline = time.monotonic() + timeout
        while not (found := self._call("trigger"))["triggered"]:
            if time.monotonic() > deadline:
                raise PlantError(
                    f"the camera's recording is unusable: {found['problem']}"
                    if found["problem"]
                    else f"the camera missed the trigger: it recorded nothing within {timeout:g} s."
                )
            self.stop.wait(0.05)
        times, dtype = np.array(found["times"], dtype=float), np.dtype(found["dtype"])
        wanted = np.flatnonzero((times >= start) & (times <= end)).tolist()
        size = int(np.prod(found["shape"])) * dtype.itemsize
        if len(wanted) < 2 or len(wanted) * size > _MAX_BYTES:
            raise PlantError(
                f"the recording has {len(wanted)} frames within the trial, and must have from two "
                f"to {_MAX_BYTES // 2**30} GiB of them."
            )
        frames: list[Any] = []
        for first in wanted[:: _BATCH_BYTES // size + 1]:
            count = min(_BATCH_BYTES // size + 1, wanted[-1] + 1 - first)
            data = self._call("frames", first=first, count=count)["data"]
            frames.extend(np.frombuffer(data, dtype).reshape(count, *found["shape"]))
        return Video(frames.__getitem__, times[wanted])

    def close(self) -> None:
        self._server.close()

    def _call(self, command: str, **arguments: int) -> dict[str, Any]:
        try:
            return self._server.call(command, stop=self.stop, shot=self._shot, **arguments)
        except (Unreachable, StateError) as error:
            raise PlantError(str(error)) from None
        except InputError as error:
            raise InputError(f"the camera: {error}") from None
