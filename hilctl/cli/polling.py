"""The daemon's status, kept fresh for a screen while another call waits."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event, Thread

from hilctl.errors import HilctlError
from hilctl.service.client import Client
from hilctl.service.protocol import Message

POLL_SECONDS = 0.1


@contextmanager
def polled(daemon: Callable[[], Client]) -> Iterator[Callable[[], Message]]:
    """Yield what gives the latest status. That is empty off a terminal, or with no answer."""
    latest: Message = {}
    done = Event()

    def poll() -> None:
        nonlocal latest
        with daemon() as client:
            while not done.wait(POLL_SECONDS):
                try:
                    latest = client.status()
                except HilctlError:
                    latest = {}

    if sys.stderr.isatty():
        Thread(target=poll, daemon=True).start()
    try:
        yield lambda: latest
    finally:
        done.set()
