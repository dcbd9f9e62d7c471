"""Where the page's answers come from: a daemon, or a stored run."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from threading import Thread
from typing import Protocol

from hilctl.errors import HilctlError, StateError
from hilctl.journal.views import Views
from hilctl.service.client import Client
from hilctl.service.commands import DAEMON, READING
from hilctl.service.farewell import Farewell
from hilctl.service.protocol import Message
from hilctl.service.verdicts import Verdicts
from hilctl.settings import convert

# A daemon answers `status` within milliseconds, so this much silence means that it is lost.
_STATUS_SECONDS = 1.0
_WATCH_SECONDS = 0.5


class Source(Protocol):
    def ask(self, command: str, arguments: Message) -> Message:
        """The result of one of the daemon's messages. Any thread may call it."""


class DaemonSource:
    """Each request has a connection of its own, so `stop` never waits behind another."""

    def __init__(self, connect: Callable[..., Client]) -> None:
        self._connect = connect
        self._farewell = Farewell()
        Thread(target=self._watch, name="watch", daemon=True).start()

    def ask(self, command: str, arguments: Message) -> Message:
        if command == "status":
            with self._connect(timeout=_STATUS_SECONDS) as client:
                return self._farewell.status(client)
        with self._connect() as client:
            return client.request(command, arguments)

    def _watch(self) -> None:
        """Even while no page is open, or one daemon's farewell could pass for the next one's."""
        while True:
            with suppress(HilctlError):
                self.ask("status", {})
            time.sleep(_WATCH_SECONDS)


class StoredSource:
    """It only reads, so the run may be one that another command is still adding to."""

    def __init__(self, folder: Path) -> None:
        self._thread = ThreadPoolExecutor(1)  # SQLite's connection belongs to one
        self._views = self._thread.submit(Views, folder).result()
        self._verdicts = Verdicts(self._views.journal, logging.getLogger("hilctl"))
        self._judged: int | None = None  # the revision

    def ask(self, command: str, arguments: Message) -> Message:
        if command not in READING:
            raise StateError("this page shows a stored run, and cannot change it.")
        convert(arguments, DAEMON.commands[command], "arguments")
        return self._thread.submit(self._answer, command, arguments).result()

    def close(self) -> None:
        self._thread.submit(self._views.close)
        self._thread.shutdown()

    def _answer(self, command: str, arguments: Message) -> Message:
        if command == "status":
            summary = self._views.summary()
            if summary["revision"] != self._judged:
                self._judged = summary["revision"]
                self._verdicts.renew()
            return summary | {"state": "stored", "verdict": self._verdicts.latest}
        if command == "history":
            return {"trials": [record.to_dict() for record in self._views.history()]}
        return self._views.answer(command, arguments)
