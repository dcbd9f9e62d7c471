"""A child process that serves calls, so that nothing it does can hold up `stop`."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from typing import Any, TypeAlias

from hilctl.errors import HilctlError, describe
from hilctl.safety.endings import (
    ending_signals,
    hold_terminal_signals,
    terminal_signals,
    uninterrupted,
)
from hilctl.windows import watch_console

# Called in the child with the stop event. The object that it yields is the one served.
Opener: TypeAlias = Callable[[threading.Event], AbstractContextManager[object]]

# How long a child may take to clean up, once nobody is left to end it.
_CLEAN_UP_SECONDS = 10.0


class WorkerLost(HilctlError):
    """The child died, or had to be killed, so its clean-up did not run."""


class Worker:
    """If this process dies, `kill -9` included, the child sets its stop event, leaves its context
    and exits."""

    def __init__(self, opener: Opener) -> None:
        self._calls, self._lifeline, self._process = spawn(_serve, opener)
        self._lock = threading.Lock()

    @property
    def alive(self) -> bool:
        return bool(self._process.is_alive())

    @property
    def pid(self) -> int:
        return int(self._process.pid)

    def call(self, method: str, *arguments: object) -> Any:
        try:
            self._calls.send((method, arguments))
            value, error = self._calls.recv()
        except (EOFError, OSError):
            raise WorkerLost("its process died.") from None
        if error:
            raise error
        return value

    def interrupt(self) -> None:
        """From any thread, without waiting: set the child's stop event."""
        with self._lock, suppress(OSError):
            self._lifeline.send_bytes(b"stop")

    def kill(self) -> None:
        """From any thread."""
        self._process.kill()

    def close(self) -> None:
        """End the child, which must have nothing left to clean up."""
        with self._lock:
            self._lifeline.close()
        self._calls.close()
        self._process.join(1.0)  # for a plugin's exit handlers
        self._process.kill()
        self._process.join()


def spawn(target: Callable[..., None], *arguments: object) -> tuple[Connection, Connection, Any]:
    """Start `target(calls, lifeline, *arguments)`, and return our ends of those and the process.

    The lifeline is for what must overtake the calls, and it closes when this process dies.
    """
    context = multiprocessing.get_context("spawn")
    calls, their_calls = context.Pipe()
    their_lifeline, lifeline = context.Pipe(duplex=False)
    process = context.Process(target=target, args=(their_calls, their_lifeline, *arguments))
    # A child whose parent is interrupted before it has sent the arguments prints a traceback.
    with uninterrupted(), their_calls, their_lifeline:
        if os.name == "posix":
            resource_tracker.ensure_running()  # the first `start` would, and so undo the hold
        # The child inherits the hold, or a key could end or suspend it before it heeds signals.
        hold_terminal_signals(True)
        try:
            process.start()
        finally:
            hold_terminal_signals(False)
    return calls, lifeline, process


def heed_signals(stop: Callable[[], object]) -> None:
    """For a child. The terminal's keys reach the whole group, and the parent decides on those."""
    for number in ending_signals():
        # A handler that took a lock could wait for the very code that it interrupted.
        signal.signal(number, lambda *_: threading.Thread(target=stop).start())
    for number in terminal_signals():
        signal.signal(number, signal.SIG_IGN)
    hold_terminal_signals(False)
    watch_console()  # a closed window ends each of its processes separately


def portable(error: Exception) -> HilctlError:
    """A plugin's own exception class might not survive pickling."""
    known = [cls for cls in type(error).__mro__ if cls.__module__ == HilctlError.__module__]
    return (known[0] if known else HilctlError)(describe(error))


def _serve(calls: Connection, lifeline: Connection, opener: Opener) -> None:
    stop, served = threading.Event(), None
    sys.stdout = sys.stderr  # standard output may be carrying JSON
    with suppress(OSError):  # a C library and a child process write there too
        os.dup2(2, 1)
    heed_signals(stop.set)
    threading.Thread(target=_watch, args=(lifeline, stop), daemon=True).start()
    with suppress(EOFError, OSError), ExitStack() as stack:
        with suppress(Exception):  # the first call tries again, and reports the error
            served = stack.enter_context(opener(stop))
        while True:
            method, arguments = calls.recv()
            try:
                served = served or stack.enter_context(opener(stop))
                calls.send((getattr(served, method)(*arguments), None))
            except Exception as error:
                calls.send((None, portable(error)))


def _watch(lifeline: Connection, stop: threading.Event) -> None:
    with suppress(EOFError, OSError):
        while lifeline.recv_bytes():
            stop.set()
    stop.set()
    time.sleep(_CLEAN_UP_SECONDS)
    os._exit(1)
