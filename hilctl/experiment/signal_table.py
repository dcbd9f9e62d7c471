"""The tables that give a signal: `[reference]` and `[first_input]`."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hilctl.errors import InputError, located
from hilctl.experiment.feedforward_table import feedforward_input, is_feedforward
from hilctl.settings import choose, convert
from hilctl.signals.references import GENERATORS
from hilctl.signals.signal import Signal, as_signal
from hilctl.tables.reading import Layout, Record
from hilctl.task.horizon import FINITE, PERIODIC

_MOST_GUESSED = 12  # outputs; more need model.outputs


@dataclass(frozen=True, kw_only=True)
class _Given(Layout):
    file: str | None = None
    values: Any = None

    def __post_init__(self) -> None:
        if (self.file is None) == (self.values is None):
            raise InputError(f"give one of file, values, or a kind: {', '.join(GENERATORS)}.")
        if self.align is not None:
            raise InputError(
                "align is for a measurement, since here no signal is known yet to align on. "
                "Give start, the file's time at which the trial begins."
            )
        if self.file is None and (self.interpolate or self.no_time):
            raise InputError("interpolate and no_time are for a file, and values have no times.")


def build_reference(
    source: Any, ts: float, channels: int, folder: Path, *, periodic: bool = False
) -> Signal:
    return _build(source, "reference", "r", ts, channels, None, folder, periodic)


def count_outputs(source: Any, ts: float, folder: Path) -> int:
    """The fewest channels that the reference can be read with, for a model that does not say."""
    for channels in range(1, _MOST_GUESSED + 1):
        with suppress(InputError):
            return build_reference(source, ts, channels, folder).shape[1]
    return 1  # reading it again then says what is wrong


def build_first_input(
    source: Any, reference: Signal, ts: float, channels: int, folder: Path, *, periodic: bool
) -> tuple[Signal | None, list[str]]:
    """The signal, and any warning about it."""
    if source is None:
        return None, []
    if is_feedforward(source):
        horizon = PERIODIC if periodic else FINITE
        return feedforward_input(source, reference, ts, channels, horizon, folder)
    return _build(source, "first_input", "u", ts, channels, len(reference), folder, periodic), []


def _build(
    source: Any,
    where: str,
    column: str,
    ts: float,
    channels: int,
    samples: int | None,
    folder: Path,
    periodic: bool,
) -> Signal:
    if isinstance(source, str):
        raise InputError(f'{where} must be a table: write [{where}], then file = "{source}".')
    if not isinstance(source, Mapping):
        return as_signal(source, where, samples, channels)
    if "kind" in source:
        cls, settings = choose(source, GENERATORS, where)
        generator = convert(settings, cls, where)
        with located(where):
            values = generator.sample(ts)
        if periodic:  # the sample at the end of the duration is the next period's first
            values = values[:-1]
        if values.shape[1] == 1:
            values = np.repeat(values, channels, axis=1)
        return as_signal(values, where, samples, channels)
    given = convert(source, _Given, where, also=["kind"])
    if given.file is None:
        return as_signal(given.values, f"{where}.values", samples, channels)
    return Record(folder / given.file, given).signal(column, ts, channels, samples)
