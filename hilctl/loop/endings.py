"""The signals that end a process, which must make its plant safe first."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hilctl.windows import watch_console


def ending_signals() -> list[signal.Signals]:
    """A closed terminal sends SIGHUP, which counts unless nohup has turned it off."""
    hangup = getattr(signal, "SIGHUP", None)
    heeded = hangup is not None and signal.getsignal(hangup) != signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([hangup] if hangup and heeded else [])]


@contextmanager
def on_ending(handle: Callable[[str], object]) -> Iterator[None]:
    """Call `handle` with the reason, instead of ending."""

    def handler(number: int, _: object) -> None:
        handle(f"it received {signal.Signals(number).name}.")

    on_main = threading.current_thread() is threading.main_thread()
    if on_main:
        watch_console()
    previous = {number: signal.signal(number, handler) for number in ending_signals() if on_main}
    try:
        yield
    finally:
        for number, former in previous.items():
            signal.signal(number, former)
