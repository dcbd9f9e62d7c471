"""Columns from arrays, as every binary format makes them."""

import importlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NoReturn

import numpy as np

from hilctl.errors import InputError
from hilctl.signals.signal import Array
from hilctl.tables import units
from hilctl.tables.table import MAX_BYTES, MAX_NUMBERS, Column, Scan, check_size

MAX_COLUMNS = 1000
MAX_ITEMS = 100_000
_TIME_NAME = re.compile(r"t|tout|t_?(vec|axis|sim)|times?|time_?stamps?|zeit", re.IGNORECASE)


class Budget:
    """Counts what a file says that it holds, before that is unpacked."""

    def __init__(self) -> None:
        self._numbers = self._bytes = self._items = 0

    def spend(self, numbers: int = 0, size: int = 0) -> None:
        self._numbers += int(numbers)
        self._bytes += int(size)
        self._items += 1
        check_size(self._numbers, MAX_NUMBERS, "numbers or more")
        check_size(self._bytes, MAX_BYTES, "bytes or more, unpacked")
        check_size(self._items, MAX_ITEMS, "variables or more")


def column(
    title: str, read: Callable[[], Any], unit: str | None = None, time: Column | None = None
) -> Column:
    """A `unit` that the file states apart from the title leaves the title whole."""
    name, titled = units.split_title(title)
    if unit := (unit or "").strip().strip("[]"):
        name = name if titled == unit else title
    scan = cache(lambda: _scan(read(), title or "a column"))
    aliases = (title,) if title else ()
    return Column(name, lambda: scan().whole(), unit or titled, None, time, scan, aliases)


def paired(time: Column) -> Column:
    return replace(time, is_paired=True)


def even_time(samples: int, period: float, start: float = 0.0, unit: str | None = "s") -> Column:
    return Column("t", lambda: start + period * np.arange(samples), unit)


def clock(name: str, read: Callable[[], Any]) -> Column:
    """Dates count from the first of them, and durations from 0."""

    def seconds() -> Array:
        stamps = read()
        spans = stamps - stamps[:1] if stamps.dtype.kind == "M" else stamps
        return spans / np.timedelta64(1, "s")

    return column(name, seconds, "s")


def refused(name: str, cause: str) -> Column:
    """A signal that cannot be read is still listed, so that no other is taken in its place."""
    return Column(name, partial(_refuse, cause))


def is_time_name(title: str) -> bool:
    return bool(_TIME_NAME.fullmatch(units.split_title(title)[0]))


def short_names(paths: Sequence[Sequence[str]], separator: str) -> list[str]:
    """The last part of each path, or the whole path where that part is not unique."""
    counts: dict[str, int] = {}
    for path in paths:
        counts[path[-1]] = counts.get(path[-1], 0) + 1
    return [path[-1] if counts[path[-1]] == 1 else separator.join(path) for path in paths]


def plain_keys(facts: Mapping[str, Any]) -> dict[str, Any]:
    """Sample_Rate, "sample rate" and sampleRate are one key."""
    return {re.sub(r"[\W_]", "", key.lower()): value for key, value in facts.items()}


def extra(module: str, name: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"it is {kind}, which needs {module.partition('.')[0]}. Install the extra with "
            f'`pip install "hilctl[{name}]"`, or export the file as CSV.'
        ) from None


def _scan(values: Any, name: str) -> Scan:
    if values.dtype.kind == "c":
        raise InputError(f"{name} is complex.")
    if values.dtype.kind not in "iufb" or values.ndim != 1:
        raise InputError(f"{name} does not hold one number for each sample.")
    return Scan(
        values.astype(float), lambda k: f"sample {k}: {name} is {values[k]}, not a finite number."
    )


def _refuse(cause: str) -> NoReturn:
    raise InputError(cause)
