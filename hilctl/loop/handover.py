"""Passing a plant from the keeper of a dead hilctl to that of a new one."""

import hashlib
import json
import tempfile
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from hilctl.settings import Table

# Longer than an orphan's slowest attempt.
_WAIT_SECONDS = 75.0


class Handover:
    """An orphan holds one lock for as long as it works on the plant. A successor waits for that
    one, and meanwhile holds another, which tells the orphan to make its present attempt the last.

    The locks only put the two in order, so a plant is made safe also where they cannot be had.
    """

    def __init__(self, table: Table | None) -> None:
        """With no table, there is no device to share."""
        self._locks: dict[str, FileLock] = {}
        if table is not None:
            name = hashlib.sha256(json.dumps(table, sort_keys=True).encode()).hexdigest()[:16]
            for role in ("orphan", "successor"):
                path = Path(tempfile.gettempdir(), f"hilctl-{name}-{role}.lock")
                self._locks[role] = FileLock(path, thread_local=False)
        self._is_orphan = False

    def take(self) -> None:
        """Wait until no orphan works on the plant."""
        if self._locks:
            with (
                suppress(OSError),
                self._locks["successor"].acquire(_WAIT_SECONDS),
                self._locks["orphan"].acquire(_WAIT_SECONDS),
            ):
                pass

    def orphan(self) -> None:
        if self._locks:
            with suppress(OSError):
                self._locks["orphan"].acquire(0)
                self._is_orphan = True

    @property
    def is_wanted(self) -> bool:
        """Whether this is an orphan, and a successor is waiting."""
        try:
            if self._is_orphan:
                with self._locks["successor"].acquire(0):
                    pass
        except OSError as error:
            return isinstance(error, TimeoutError)
        return False

    def close(self) -> None:
        if self._is_orphan:
            self._locks["orphan"].release()
