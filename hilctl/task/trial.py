"""What goes into an update of the input, and what comes out."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from hilctl.settings import Table
from hilctl.signals.signal import Array, Signal


@dataclass(frozen=True)
class Trial:
    """A completed trial, at the model's rate. The error is zero where it does not count.

    `ripple` (2, samples, outputs) is how far below and above y a faster plant's output got, and
    `input_ripple` is the same for an input that has more detail than the model's rate.
    """

    number: int
    u: Signal
    y: Signal
    error: Signal
    ripple: Array | float = 0.0
    input_ripple: Array | float = 0.0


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
