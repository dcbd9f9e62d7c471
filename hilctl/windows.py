"""The Windows console's events, as signals. On other systems this does nothing.

Windows reports an event on a thread of its own. For a closed window it ends the process as soon
as that thread returns, or after about 5 s.
"""

import ctypes
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Event
from typing import Any

_CTRL_C, _CTRL_BREAK = 0, 1

_stops: set[Event] = set()


@cache  # Windows needs the callback to stay alive
def watch_console() -> object:
    """From now on, a closed window interrupts this process, and waits for it to end by itself."""
    if not hasattr(ctypes, "windll"):
        return None
    windows: Any = ctypes  # its stubs have these names only on Windows
    callback = windows.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)(_on_event)
    windows.windll.kernel32.SetConsoleCtrlHandler(callback, True)
    return callback


@contextmanager
def console_stop() -> Iterator[Event]:
    """An event that the console sets. On Windows no signal ends a plant's `stop.wait`."""
    watch_console()
    _stops.add(stop := Event())
    try:
        yield stop
    finally:
        _stops.remove(stop)


def _on_event(event: int) -> bool:
    closing = event not in (_CTRL_C, _CTRL_BREAK)
    # SIGINT wherever it is heeded, because no other signal ends a `time.sleep` there.
    heeded = signal.getsignal(signal.SIGINT) != signal.SIG_IGN
    if heeded or closing:
        # The signal comes first, so that it cannot land in the clean-up that a stop begins.
        signal.raise_signal(signal.SIGINT if heeded else signal.SIGTERM)
        for stop in list(_stops):
            stop.set()
    if closing:
        Event().wait()
    return True
