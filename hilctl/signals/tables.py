"""Signals in CSV files."""

import csv
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hilctl.errors import InputError, located
from hilctl.signals.signal import Array, Signal, as_signal, column_names


def read_signal(
    path: Path, name: str, ts: float, channels: int, samples: int | None = None
) -> Signal:
    """The column `name` (or name1, name2, …), checked against the time column if there is one."""
    with located(path):
        try:
            with path.open(encoding="utf-8-sig", newline="") as file:
                header, *rows = csv.reader(file)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}.") from None
        except (ValueError, csv.Error):
            raise InputError("it is empty, or not CSV text in UTF-8.") from None
        header = [cell.strip() for cell in header]

        def column(title: str) -> list[float]:
            if title not in header:
                raise InputError(f'it has no column "{title}", only: {", ".join(header)}.')
            index, values = header.index(title), []
            for line, row in enumerate(rows, start=2):
                if not row:
                    continue
                cell = row[index] if index < len(row) else ""
                try:
                    values.append(float(cell))
                except ValueError:
                    values.append(np.nan)
                if not np.isfinite(values[-1]):
                    raise InputError(f'line {line}: {title} is "{cell}", not a finite number.')
            return values

        values = np.column_stack([column(title) for title in column_names(name, channels)])
        signal = as_signal(values, name, samples)
        if "t" in header:
            t = np.array(column("t"))
            if np.abs(t - t[0] - ts * np.arange(len(t))).max() > 0.01 * ts:
                raise InputError(f"its times are not {ts:g} s apart, as the plant's samples are.")
        return signal


def read_columns(path: Path, names: list[str]) -> Array:
    table = np.genfromtxt(path, delimiter=",", names=True)
    return np.column_stack([table[name] for name in names])


def write_signals(path: Path, ts: float | Array, signals: Mapping[str, Signal]) -> None:
    """A time column, then each signal, with every digit that a float64 has.

    `ts` is the sample period, or else the time of each sample.
    """
    names = [title for name, s in signals.items() for title in column_names(name, s.shape[1])]
    values = np.hstack(list(signals.values()))
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(["t", *names]) + "\n")
        times = ts if np.ndim(ts) else ts * np.arange(len(values))
        for time, row in zip(np.asarray(times).tolist(), values.tolist(), strict=True):
            file.write(f"{time:.15g},{','.join(map(repr, row))}\n")


def as_text(name: str) -> str:
    """A user's name for a cell, which no spreadsheet will take for a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


@contextmanager
def replacing(path: Path, *, parents: bool = False) -> Iterator[Path]:
    """Write to a draft and rename it, so that a machine never reads half an input."""
    if ".sqlite" in path.name:
        raise InputError(f"{path} could be a run's journal, so it is not overwritten.")
    draft = path.parent / f".{os.getpid()}.{path.name}"
    try:
        if parents:
            path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not path.is_file():
            yield path  # a pipe or a device must not be replaced
        else:
            try:
                yield draft
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
