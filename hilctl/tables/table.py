"""What every format is read into."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hilctl.errors import InputError
from hilctl.signals.signal import Array

MAX_BYTES = 250_000_000
MAX_NUMBERS = 30_000_000


@dataclass(frozen=True)
class Column:
    """`read` gives finite numbers or says where one is not, so a column that is not wanted may
    hold anything. A `name` of "" is none. `time` is for a format that says which column it is."""

    name: str
    read: Callable[[], Array]
    unit: str | None = None
    lines: Sequence[int] | None = None
    time: "Column | None" = None

    def where(self, row: int) -> str:
        return f"sample {row}" if self.lines is None else f"line {self.lines[row]}"


def check_size(amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise InputError(f"it holds {amount:,} {what}, and the limit is {limit:,}.")
