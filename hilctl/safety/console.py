"""Output that cannot hold a process up. Ctrl+S or a full pipe blocks whoever writes to it."""

import logging
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from queue import Full, Queue
from typing import Generic, TypeVar

T = TypeVar("T")

_BACKLOG = 1000
_DRAIN_SECONDS = 1.0


class Spool(Generic[T]):
    """Delivers items on a thread of its own. Beyond a backlog, it drops them."""

    def __init__(self, deliver: Callable[[T], object]) -> None:
        self._deliver, self._queue = deliver, Queue[T | None](_BACKLOG)
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def put(self, item: T | None) -> None:
        with suppress(Full):
            self._queue.put_nowait(item)

    def close(self) -> None:
        self.put(None)
        self._thread.join(_DRAIN_SECONDS)

    def _work(self) -> None:
        while (item := self._queue.get()) is not None:
            with suppress(OSError):
                self._deliver(item)


@contextmanager
def spooled_log() -> Iterator[logging.Logger]:
    """A logger that passes each record to hilctl's own, and never waits for its handlers."""
    target = logging.getLogger("hilctl")
    spool = Spool(target.handle)

    class Passing(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if target.isEnabledFor(record.levelno):
                spool.put(record)

    log = logging.Logger(target.name)
    log.addHandler(Passing())
    try:
        yield log
    finally:
        spool.close()


@contextmanager
def unblocked() -> Iterator[None]:
    """Writes to standard output and error return at once, here and in any child."""
    with ExitStack() as stack:
        for descriptor in (1, 2):
            with suppress(OSError):  # a service may have none
                stack.enter_context(_spooled(descriptor))
        try:
            yield
        finally:
            for stream in filter(None, (sys.stdout, sys.stderr)):
                with suppress(OSError):
                    stream.flush()


@contextmanager
def _spooled(descriptor: int) -> Iterator[None]:
    original = os.dup(descriptor)
    source, sink = os.pipe()
    spool = Spool(partial(_write_all, original))

    def collect() -> None:
        while data := os.read(source, 4096):
            spool.put(data)
        os.close(source)

    collector = threading.Thread(target=collect, daemon=True)
    collector.start()
    os.dup2(sink, descriptor)
    os.close(sink)
    try:
        yield
    finally:
        os.dup2(original, descriptor)
        collector.join(0.05)  # a child that is still alive keeps the pipe open
        spool.close()


def _write_all(descriptor: int, data: bytes) -> None:
    while data:
        data = data[os.write(descriptor, data) :]
