"""Reading stored trials for clients, in a process of its own.

The loop's thread is busy for as long as a trial lasts, and thinning a million samples in the
daemon's own process would delay `stop`.
"""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from threading import BoundedSemaphore, Event

from hilctl.errors import HilctlError, StateError
from hilctl.journal.views import Views
from hilctl.safety.worker import WorkerLost
from hilctl.service import protocol
from hilctl.service.protocol import Message
from hilctl.service.restarting_worker import RestartingWorker
from hilctl.service.server import Reply, Request

_MAX_WAITING = 20


class ViewerProcess:
    """It starts with the first request."""

    def __init__(self, folder: Path) -> None:
        self._worker = RestartingWorker(partial(_host, folder.absolute()))
        self._thread = ThreadPoolExecutor(1, "viewer")
        self._places = BoundedSemaphore(_MAX_WAITING)
        self._closed = False

    def submit(self, request: Request, reply: Reply) -> None:
        if self._closed:
            raise StateError("the daemon is shutting down.")
        if not self._places.acquire(blocking=False):
            raise StateError("too many requests are waiting. Try again later.")
        self._thread.submit(self._answer, request, reply)

    def close(self) -> None:
        self._closed = True
        self._worker.kill()  # or the thread would first finish the request under way
        self._thread.shutdown(cancel_futures=True)
        self._worker.close()

    def _answer(self, request: Request, reply: Reply) -> None:
        try:
            reply(protocol.success(self._call(request.command, request.arguments)))
        except Exception as error:
            reply(protocol.failure(error))
        finally:
            self._places.release()

    def _call(self, command: str, arguments: Message) -> Message:
        worker = self._worker.running()
        try:
            return worker.call("answer", command, arguments)
        except WorkerLost as error:
            raise HilctlError(f"reading the run failed: {error}") from None


@contextmanager
def _host(folder: Path, stop: Event) -> Iterator[Views]:
    if hasattr(os, "nice"):
        os.nice(10)  # the plant and the law come first
    with Views(folder) as views:
        yield views
