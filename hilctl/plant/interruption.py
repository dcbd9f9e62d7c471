"""Ending a call that does not look at `stop`, as Ctrl+C would."""

import _thread
import signal
import sys
import threading
from collections.abc import Callable
from typing import TypeVar

from hilctl.errors import Aborted

T = TypeVar("T")

_TICK = 0.005


class _Stopped(KeyboardInterrupt):
    """Not an Exception, so that a loop that retries after any error does not swallow it."""


def interruptible(call: Callable[[], T], stop: threading.Event) -> T:
    """Python lets only the main thread be interrupted. On another, the call runs to its end."""
    if stop.is_set():
        raise Aborted("the trial was stopped.")
    on_main = threading.current_thread() is threading.main_thread()
    try:
        result = _watched(call, stop) if on_main else call()
    except _Stopped:
        raise Aborted("the trial was stopped.") from None
    if stop.is_set():  # it may have caught the interruption, and returned half a trial
        raise Aborted("the trial was stopped.")
    return result


def _watched(call: Callable[[], T], stop: threading.Event) -> T:
    # A signal that nothing else uses.
    number = signal.SIGABRT if sys.platform == "win32" else signal.SIGURG
    calling, done = True, threading.Event()

    def handle(*_: object) -> None:
        if calling and stop.is_set():
            raise _Stopped

    def watch() -> None:
        while not stop.is_set():
            if done.wait(_TICK):
                return
        if sys.platform == "win32":
            _thread.interrupt_main(number)
        else:  # a real signal also ends a sleep or a read
            signal.pthread_kill(threading.main_thread().ident or 0, number)

    former, watcher = signal.signal(number, handle), threading.Thread(target=watch, daemon=True)
    try:
        try:
            watcher.start()
            return call()
        finally:
            calling = False
    finally:
        done.set()
        watcher.join()
        signal.signal(number, former or signal.SIG_DFL)
