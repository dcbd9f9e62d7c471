"""A trial's deadline for a plant in the caller's own process, where it can only set `stop`."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import TIMEOUT_MAX, Event, Timer

from hilctl.errors import Aborted
from hilctl.plant.protocol import overdue


@contextmanager
def deadline(trial: int, seconds: float | None, stop: Event) -> Iterator[None]:
    if seconds is None:
        yield
        return
    late = Event()

    def expire() -> None:
        late.set()
        stop.set()

    timer = Timer(min(seconds, TIMEOUT_MAX), expire)
    timer.start()
    try:
        yield
    except Aborted:
        if not late.is_set():
            raise
    finally:
        timer.cancel()
    if late.is_set():
        raise overdue(trial, seconds)
