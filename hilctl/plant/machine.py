"""One owner for each machine, among all the processes and users of a computer.

A machine has three locks, which the system frees when their holder dies, and one mark.

- `owner` is held by the command or the Python call that may run trials.
- `open` is held by the process that has the plant open, which can outlive its owner.
- `safe` is held by `hilctl safe` while it works.
- The mark `stopped` is left by `hilctl safe`, and forbids trials until it is cleared. It is a file
  and not a message, so that an owner which was stalled finds it too.
"""

import getpass
import hashlib
import json
import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from hilctl.errors import PlantError, StateError

log = logging.getLogger("hilctl")

STOPPED = "it was stopped by `hilctl safe`."

# Others take a lock for an instant, to see whether it is free.
_PROBE_SECONDS = 0.3
# Longer than the slowest attempt to make a plant safe.
_OPEN_SECONDS = 75.0
_POLL_SECONDS = 0.01


class InUse(PlantError, StateError):
    """It is both, since a local driver and a remote plant each refuse in their own way."""


@dataclass(frozen=True)
class Machine:
    """With no key it is a simulation, which any number of owners may have."""

    key: str | None = None

    @classmethod
    def of(cls, plant: Any) -> Self:
        if not plant.hardware:
            return cls()
        names = getattr(plant, "identified_by", None) or getattr(plant, "connection", None)
        names = names or [field.name for field in fields(plant)]
        kind = f"{type(plant).__module__}.{type(plant).__qualname__}"
        identity = [kind, *(_address(getattr(plant, name, None)) for name in names)]
        return cls(hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16])

    @contextmanager
    def owned(self, owner: str) -> Iterator[None]:
        """`owner` is how a rival is told of this process."""
        rival = "A machine has one owner, so end that first. "
        rival += "A plant that is only a simulation needs hardware = false."
        with self._holding("owner", _PROBE_SECONDS, rival):
            self._sign(owner)
            self.clear_stop()
            yield

    def opened(self, seconds: float = _OPEN_SECONDS) -> AbstractContextManager[None]:
        """It waits for whoever is still making the plant safe."""
        return self._holding("open", seconds, "A process still has the plant open.")

    @contextmanager
    def stopping(self) -> Iterator[None]:
        """Forbid trials. Nobody can allow them again before this block has ended."""
        with self._holding("safe", _OPEN_SECONDS, "Another `hilctl safe` is still at work."):
            if self.key:
                # Where no file can be made, no owner has a lock either, and each was told so.
                with suppress(OSError):
                    self._path("stopped").touch(exist_ok=False)
            yield

    def clear_stop(self) -> None:
        try:
            with self._holding("safe", _PROBE_SECONDS):
                if self.is_stopped:
                    self._path("stopped").unlink()
        except InUse:
            raise InUse("the machine is in use by `hilctl safe`. Try again after it.") from None

    @property
    def is_stopped(self) -> bool:
        return self.key is not None and os.path.lexists(self._path("stopped"))

    @property
    def owner(self) -> str | None:
        """Who owns it now, if anybody does."""
        try:
            with self._holding("owner", 0.0):
                return None
        except InUse:
            return self._signature()

    @contextmanager
    def _holding(self, name: str, seconds: float, advice: str = "") -> Iterator[None]:
        if self.key is None:
            yield
            return
        lock = FileLock(self._path(name), mode=0o666, thread_local=False)
        try:
            _make_folder()
            lock.acquire(seconds, _POLL_SECONDS)
        except Timeout:
            raise InUse(f"the machine is in use by {self._signature()}. {advice}") from None
        except OSError as error:  # a plant must be made safe also where no lock can be had
            if name == "owner" and seconds:
                log.warning("hilctl cannot keep others away from this machine: %s", error)
        try:
            yield
        finally:
            lock.release()

    def _sign(self, owner: str) -> None:
        if self.key is None:
            return
        user = ""
        with suppress(OSError, KeyError):
            user = f" of {getpass.getuser()}"
        # A new file, since another user may own the old one. The disk may be full.
        with suppress(OSError):
            self._path("signature").unlink(missing_ok=True)
            with self._path("signature").open("xb") as file:
                file.write(os.fsencode(f"{owner} (process {os.getpid()}{user})"))
            self._path("signature").chmod(0o644)

    def _signature(self) -> str:
        signature = ""
        with suppress(OSError), self._path("signature").open("rb") as file:
            signature = os.fsdecode(file.read(1000))
        return signature or "another hilctl"

    def _path(self, name: str) -> Path:
        return _folder() / f"{self.key}.{name}"


def _folder() -> Path:
    """Not TMPDIR, which differs between users, and which a `command` may set for its files."""
    shared = "/tmp" if os.name == "posix" else os.environ.get("PROGRAMDATA")
    return Path(shared or tempfile.gettempdir(), "hilctl-machines")


def _make_folder() -> None:
    with suppress(FileExistsError):
        _folder().mkdir()
        _folder().chmod(0o777)  # any user may have to stop a machine


def _address(value: object) -> object:
    """What a setting says of where a machine is. A time-out, a gain or a switch says nothing."""
    if isinstance(value, Path) or (isinstance(value, str) and value.startswith("/dev/")):
        return os.path.realpath(value)
    if isinstance(value, list | tuple):
        return [_address(item) for item in value]
    if isinstance(value, dict):
        return sorted([str(key), _address(item)] for key, item in value.items())
    return value if isinstance(value, str | int) and not isinstance(value, bool) else None
