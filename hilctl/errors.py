"""The errors that hilctl raises on purpose. Each message says what, where and what to do."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any


class HilctlError(Exception):
    """The base of all of them."""


class InputError(HilctlError, ValueError):
    """A file, setting or argument is wrong. Nothing was changed."""


class StateError(HilctlError):
    """The request is sound, but not at this moment."""


class SolverError(HilctlError):
    """A computation has no trustworthy result."""


class LimitError(HilctlError):
    """A trial was refused because it would break a limit."""


class PlantError(HilctlError):
    """The plant could not be reached, or did not complete a trial."""


class Aborted(HilctlError):
    """The operator stopped the trial."""


class Abandoned(Aborted):
    """A request was dropped, because its sender may have given up waiting."""


class Paused(Abandoned):
    """The operator paused before the plant had the trial, so the plant is as it was."""


class JournalError(HilctlError):
    """The run's journal cannot be read or written."""


class RunStopped(HilctlError):
    """A trial was completed and stored, but the run must not simply go on."""

    def __init__(self, message: str, record: Any = None) -> None:
        super().__init__(message)
        self.record = record


def suggest(word: str, known: Iterable[str]) -> str:
    """The second sentence of a message about an unknown name."""
    names = sorted(known)
    if nearest := get_close_matches(word.lower(), names, n=1):
        return f'Did you mean "{nearest[0]}"?'
    return f"Known here: {', '.join(names)}." if names else "None is known here."


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put a file's or a table's name before the message of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from error.__cause__


def describe(error: BaseException) -> str:
    """A message for the operator, also for an error that is not one of ours."""
    return str(error) if isinstance(error, HilctlError) else f"{type(error).__name__}: {error}"
