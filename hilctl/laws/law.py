"""What a learning law is: a function of the trials so far, with no I/O."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar

from hilctl.laws.lifted import Lifted
from hilctl.settings import Table
from hilctl.signals.signal import Signal


@dataclass(frozen=True)
class Trial:
    """A completed trial, at the model's rate. The error is zero where it does not count."""

    number: int
    u: Signal
    y: Signal
    error: Signal


@dataclass(frozen=True)
class History:
    """The trial to learn from, what the law remembered on proposing it, and the earlier ones."""

    latest: Trial
    memory: Table
    recall: Callable[[int], Trial]


@dataclass(frozen=True)
class Update:
    """The next input. `memory` is plain data, kept in the journal; `notes` go to the operator."""

    u: Signal
    memory: Table = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def noting(self, *notes: str) -> "Update":
        return replace(self, notes=(*notes, *self.notes))


@dataclass(frozen=True, kw_only=True)
class Law(ABC):
    """A law's fields are the keys of its `[law]` table."""

    # Whether its input meets the limits by itself.
    keeps_limits: ClassVar[bool] = False

    @abstractmethod
    def check(self, model: Lifted) -> None:
        """Raise an InputError, before any trial, if the law cannot work with this model."""

    def start(self, model: Lifted) -> Update | None:
        """Trial 0's input, for a law that does not begin with the experiment's."""
        return None

    @abstractmethod
    def update(self, model: Lifted, history: History) -> Update: ...
