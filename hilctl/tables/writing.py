"""Writing signals, with every digit that a float64 has, and never half a file."""

import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hilctl.errors import InputError
from hilctl.signals.signal import Array, Signal, column_names
from hilctl.tables.c_header import Header
from hilctl.tables.names import distinct, matlab_names


def write_signals(path: Path, ts: float | Array, signals: Mapping[str, Signal]) -> None:
    """`t` and each signal, in the format that the name ends in. `ts` is a period, or the times."""
    write_file(path, ts, signals, Header())


def write_file(
    path: Path, ts: float | Array, signals: Mapping[str, Signal], header: Header
) -> None:
    """The same, with the form that the file takes if it is a C header."""
    samples = len(next(iter(signals.values())))
    t = np.asarray(ts if np.ndim(ts) else ts * np.arange(samples))
    # A signal may be called as another's channel is, such as u1.
    titles = [title for name, s in signals.items() for title in column_names(name, s.shape[1])]
    channels = [values for signal in signals.values() for values in signal.T]
    columns = dict(zip(distinct(["t", *titles]), [t, *channels], strict=True))
    suffix = path.suffix.lower()
    if suffix not in ("", ".csv", ".tsv", ".txt", ".dat", ".mat", ".npz", ".h"):
        raise InputError(f"hilctl writes .csv, .mat, .npz and .h, not {path.name}.")
    # A header may refuse a value, and must do so before a pipe has had any of it.
    lines = header.lines(path.stem, columns) if suffix == ".h" else _csv(columns, suffix)
    with replacing(path) as draft, draft.open("wb") as file:
        if suffix == ".mat":
            import scipy.io

            variables = dict(zip(matlab_names(columns), columns.values(), strict=True))
            scipy.io.savemat(file, variables, oned_as="column")
        elif suffix == ".npz":
            _npz(file, columns)
        else:
            file.writelines(f"{line}\n".encode() for line in lines)


def _npz(file: BinaryIO, columns: Mapping[str, Array]) -> None:
    """np.savez would take a signal called "file" for its own argument."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, values in columns.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, values, allow_pickle=False)


def _csv(columns: Mapping[str, Array], suffix: str) -> Iterator[str]:
    separator = "\t" if suffix == ".tsv" else ","
    yield separator.join(columns)
    for time, *values in np.column_stack(list(columns.values())).tolist():
        yield separator.join([f"{time:.15g}", *map(repr, values)])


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
