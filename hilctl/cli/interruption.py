"""Ctrl+C in a command. It may land in an import, where Python can lose or disguise it."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Timer

from hilctl.errors import HilctlError
from hilctl.safety.endings import ending_signals, interrupt
from hilctl.windows import watch_console

_RETRY_SECONDS = 0.01


class Interruption:
    def __init__(self) -> None:
        self._has_come, self._numbers = False, ending_signals()
        self._usual_hook = sys.unraisablehook

    @contextmanager
    def heeded(self) -> Iterator[None]:
        """An ending signal unwinds the block."""
        sys.unraisablehook = self._unraisable
        try:
            self._listen()
            watch_console()
            yield
        finally:
            sys.unraisablehook = self._usual_hook

    def explains(self, error: Exception) -> bool:
        """A library that is interrupted as it loads raises an error of its own. One of ours may
        tell of the plant, so it always stands."""
        return self._has_come and not isinstance(error, HilctlError)

    def _listen(self) -> None:
        for number in self._numbers:
            signal.signal(number, self._handle)

    def _handle(self, *_: object) -> None:
        self._has_come = True
        interrupt()

    def _unraisable(self, lost: "sys.UnraisableHookArgs") -> None:
        """In a finalizer, as at the end of each import, Python prints an exception and goes on."""
        if not (self._has_come and lost.exc_type is KeyboardInterrupt):
            self._usual_hook(lost)
            return
        self._listen()
        again = Timer(_RETRY_SECONDS, signal.raise_signal, [signal.SIGINT])
        again.daemon = True
        again.start()
