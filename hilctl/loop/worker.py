"""A child process that serves calls, so that nothing it does can hold up `stop`."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any, TypeAlias

from hilctl.errors import Aborted, HilctlError, describe
from hilctl.loop.endings import ending_signals

# Called in the child with the stop event. The object that it yields is the one served.
Opener: TypeAlias = Callable[[threading.Event], AbstractContextManager[object]]

GRACE_SECONDS = 3.0


class WorkerLost(HilctlError):
    """The child died, or had to be killed, so its clean-up did not run."""


class Worker:
    """The child lives while its lifeline, a pipe, stays open.

    `halt` closes it, and so does the death of this process, `kill -9` included. Either way the
    child sets its stop event, leaves its context and exits.
    """

    def __init__(self, opener: Opener) -> None:
        context = multiprocessing.get_context("spawn")
        self._calls, calls = context.Pipe()
        lifeline, self._lifeline = context.Pipe(duplex=False)
        self._process = context.Process(target=_serve, args=(calls, lifeline, opener))
        self._process.start()
        calls.close()
        lifeline.close()
        self._lock = threading.Lock()
        self._halted_at: float | None = None
        self._opened = False
        self._outcome: list[HilctlError | None] = []

    def wait_open(self, timeout: float | None = None) -> None:
        if not self._opened:
            if not self._calls.poll(timeout or 0) and timeout:
                self.halt()
            self._result()
            self._opened = True

    def call(self, method: str, *arguments: object) -> Any:
        self.wait_open()
        with suppress(OSError):  # if the child is gone, reading says how it went
            self._calls.send((method, arguments))
        return self._result()

    def halt(self) -> None:
        """From any thread, without waiting."""
        with self._lock:
            if self._halted_at is None:
                self._halted_at = time.monotonic()
                self._lifeline.close()

    def kill(self) -> None:
        self.halt()
        self._process.kill()

    def finish(self) -> None:
        """Halt, wait for the end, and raise what went wrong in the child's clean-up."""
        self.halt()
        while not self._outcome:
            with suppress(HilctlError):
                self._result()
        self._process.join(GRACE_SECONDS)
        self._process.kill()
        self._process.join()
        self._calls.close()
        if self._outcome[0]:
            raise self._outcome[0]

    def _result(self) -> Any:
        if not self._outcome:
            kind, value = self._receive()
            if kind == "value":
                return value
            if kind == "error":
                raise value
            self._outcome.append(value)
        if self._halted_at is not None:
            raise Aborted("it was stopped.")
        raise self._outcome[0] or WorkerLost("its process was told to end.")

    def _receive(self) -> tuple[str, Any]:
        try:
            while not self._calls.poll(0.05):
                if self._halted_at and time.monotonic() - self._halted_at > GRACE_SECONDS:
                    self._process.kill()
                    return "exit", WorkerLost("its process ignored stop, and was killed.")
            return self._calls.recv()
        except (EOFError, OSError):
            return "exit", WorkerLost("its process died.")


def _serve(calls: Connection, lifeline: Connection, opener: Opener) -> None:
    stop = threading.Event()
    sys.stdout = sys.stderr  # standard output may be carrying JSON
    for number in ending_signals():
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    # Ctrl-C reaches the whole process group, and the daemon decides what follows.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_watch, args=(lifeline, stop), daemon=True).start()
    outcome = None
    try:
        with opener(stop) as served:
            _send(calls, "value", None)
            while not stop.is_set() and lifeline not in (ready := wait([calls, lifeline], 0.05)):
                if ready:
                    _answer(calls, served, stop)
    except Exception as error:
        outcome = _portable(error)
    _send(calls, "exit", outcome)


def _answer(calls: Connection, served: object, stop: threading.Event) -> None:
    try:
        method, arguments = calls.recv()
        if not stop.is_set():
            _send(calls, "value", getattr(served, method)(*arguments))
    except Exception as error:
        _send(calls, "error", _portable(error))


def _watch(lifeline: Connection, stop: threading.Event) -> None:
    wait([lifeline])
    stop.set()
    # With the daemon dead, nobody else can end a plugin that hangs.
    time.sleep(2 * GRACE_SECONDS)
    os._exit(1)


def _send(calls: Connection, kind: str, value: object) -> None:
    with suppress(OSError):
        calls.send((kind, value))


def _portable(error: Exception) -> HilctlError:
    """A plugin's own exception class might not survive pickling."""
    known = [cls for cls in type(error).__mro__ if cls.__module__ == HilctlError.__module__]
    return (known[0] if known else HilctlError)(describe(error))
