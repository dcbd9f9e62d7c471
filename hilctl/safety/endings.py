"""The signals that end or suspend a process, which must make its plant safe first."""

import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import NoReturn

from hilctl.windows import watch_console


def ending_signals() -> list[signal.Signals]:
    """A closed terminal sends SIGHUP, which counts unless nohup has turned it off."""
    hangup = [number for number in _known("SIGHUP") if signal.getsignal(number) != signal.SIG_IGN]
    return [*_known("SIGINT", "SIGTERM", "SIGQUIT"), *hangup]


def suspending_signals() -> list[signal.Signals]:
    return _known("SIGTSTP")


def terminal_signals() -> list[signal.Signals]:
    """Ctrl+C, Ctrl+\\ and Ctrl+Z, and what suspends a background job that uses its terminal."""
    return _known("SIGINT", "SIGQUIT", "SIGTSTP", "SIGTTIN", "SIGTTOU")


def hold_terminal_signals(held: bool) -> None:
    """For this thread, and any process that it starts."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK if held else signal.SIG_UNBLOCK, terminal_signals())


def suspend() -> None:
    os.kill(os.getpid(), signal.SIGSTOP)


def interrupt(*_: object) -> NoReturn:
    """A handler. Unwinding makes the plant safe, so a second signal must not cut it short."""
    for number in (*ending_signals(), *suspending_signals()):
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


@contextmanager
def handling(numbers: Iterable[signal.Signals], handle: Callable[[str], object]) -> Iterator[None]:
    """Call `handle` with the reason, in place of what these signals would do."""

    def handler(number: int, _: object) -> None:
        handle(f"it received {signal.Signals(number).name}.")

    on_main = threading.current_thread() is threading.main_thread()
    if on_main:
        watch_console()
    previous = {number: signal.signal(number, handler) for number in numbers if on_main}
    try:
        yield
    finally:
        for number, former in previous.items():
            signal.signal(number, former)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """An ending signal takes effect only after the block, and not if that raises an error."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    arrived: list[int] = []
    numbers = [
        n for n in (*ending_signals(), *suspending_signals()) if callable(signal.getsignal(n))
    ]
    previous = {n: signal.signal(n, lambda number, _: arrived.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, former in previous.items():
            signal.signal(number, former)
    if arrived:
        signal.raise_signal(arrived[0])


def _known(*names: str) -> list[signal.Signals]:
    """Windows has few of them."""
    return [getattr(signal, name) for name in names if hasattr(signal, name)]
