"""How an iteration that was cut short tells the operator, from deep within an update."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_notes: ContextVar[list[str] | None] = ContextVar("shortfalls", default=None)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """The list fills with what is reported within the block, each note once."""
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


def report(note: str) -> None:
    notes = _notes.get()
    if notes is not None and note not in notes:
        notes.append(note)
