"""What every format is read into."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hilctl.errors import InputError
from hilctl.signals.signal import Array

MAX_BYTES = 250_000_000
MAX_NUMBERS = 30_000_000


class Scan(NamedTuple):
    """A column with its faults: NaN for a blank cell, and infinity for one that is no number."""

    values: Array
    fault: Callable[[int], str]
    warning: str = ""

    def whole(self) -> Array:
        if len(bad := np.flatnonzero(~np.isfinite(self.values))):
            raise InputError(self.fault(int(bad[0])))
        return self.values


@dataclass(frozen=True, eq=False)
class Column:
    """A signal, with the name, the unit and the time that its file states. A name of "" is none.

    `read` gives finite numbers or says where one is not, so a column that is not wanted may hold
    anything. With `scan`, a fault outside the trial does no harm either.
    """

    name: str
    read: Callable[[], Array]
    unit: str | None = None
    lines: Sequence[int] | None = None
    time: "Column | None" = None
    scan: Callable[[], Scan] | None = None
    aliases: tuple[str, ...] = ()  # what else the file calls it, such as its whole title
    numbers: tuple[int, ...] = ()  # what else a user may count it as, besides its place in the list
    position: int = 0  # its number in a spreadsheet, which counts empty columns too
    is_text: bool = False
    warning: str = ""
    is_paired: bool = False  # of a time: it is stored with its signals, so they have no other
    doubt: str = ""  # of a time: why it may not be that of the signal

    def where(self, row: int) -> str:
        return f"sample {row}" if self.lines is None else f"line {self.lines[row]}"


def check_size(amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise InputError(f"it holds {amount:,} {what}, and the limit is {limit:,}.")
