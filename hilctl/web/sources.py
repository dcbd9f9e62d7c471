"""Where the page's answers come from: a daemon, or a stored run."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Protocol

from hilctl.errors import StateError
from hilctl.journal.views import Views
from hilctl.service.client import Client
from hilctl.service.commands import DAEMON, READING
from hilctl.service.protocol import Message
from hilctl.settings import convert

# A daemon answers `status` within milliseconds, so this much silence means that it is lost.
_STATUS_SECONDS = 1.0


class Source(Protocol):
    def ask(self, command: str, arguments: Message) -> Message:
        """The result of one of the daemon's messages. Any thread may call it."""


class DaemonSource:
    """Each request has a connection of its own, so `stop` never waits behind another."""

    def __init__(self, connect: Callable[..., Client]) -> None:
        self._connect = connect

    def ask(self, command: str, arguments: Message) -> Message:
        patience = {"timeout": _STATUS_SECONDS} if command == "status" else {}
        with self._connect(**patience) as client:
            return client.request(command, arguments)


class StoredSource:
    """It only reads, so the run may be one that another command is still adding to."""

    def __init__(self, folder: Path) -> None:
        self._thread = ThreadPoolExecutor(1)  # SQLite's connection belongs to one
        self._views = self._thread.submit(Views, folder).result()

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
            return self._views.summary() | {"state": "stored"}
        if command == "history":
            return {"trials": [record.to_dict() for record in self._views.history()]}
        return self._views.answer(command, arguments)
