"""Workbooks, MATLAB's files and numpy's."""

import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hilctl.errors import InputError, suggest
from hilctl.signals.signal import Array
from hilctl.tables import units
from hilctl.tables.grid import Row, columns_of
from hilctl.tables.table import MAX_BYTES, MAX_NUMBERS, Column, check_size


def read_workbook(path: Path, sheet: str | None) -> list[Column]:
    import openpyxl

    _check_archive(path)
    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        pages = {page.title: page for page in book.worksheets}
        if sheet is not None and sheet not in pages:
            raise InputError(f'it has no sheet "{sheet}". {suggest(sheet, pages)}')
        found = {title: _rows(page) for title, page in pages.items() if sheet in (None, title)}
    tables = {title: rows for title, rows in found.items() if len(rows) > 10} or found
    tables = {title: rows for title, rows in tables.items() if rows}
    if len(tables) > 1:
        raise InputError(f"it has several sheets: {', '.join(tables)}. Name one as the sheet.")
    return columns_of(next(iter(tables.values()), []))


def read_arrays(path: Path) -> list[Column]:
    """A vector is a column, and a matrix several. A scalar ts, dt or fs gives the time."""
    variables = load_variables(path)
    scalars = {name.lower(): v.item() for name, v in variables.items() if v.size == 1}
    periods = [scalars[name] for name in ("ts", "dt", "tinterval") if name in scalars]
    period = periods[0] if periods else 1 / (scalars.get("fs") or math.inf)
    columns = []
    for title, array in variables.items():
        if (array := np.squeeze(array)).ndim not in (1, 2):
            continue
        rows = array.reshape(len(array), -1)
        rows = rows if rows.shape[0] >= rows.shape[1] else rows.T
        check_size(rows.shape[1], 1000, "columns")
        (name, unit), time = units.split_title(title), None
        if period:
            time = Column("t", partial(np.multiply, period, np.arange(len(rows))), "s")
        for i, values in enumerate(rows.T, start=1):
            label = f"{name}{i}" if name and rows.shape[1] > 1 else name
            columns.append(
                Column(label, partial(_finite, values, label or f"column {i}"), unit, None, time)
            )
    # A lone matrix has no titles, whatever its variable is called.
    if len(variables) == 1 and len(columns) > 1:
        return [Column("", column.read) for column in columns]
    return columns


def load_variables(path: Path) -> dict[str, Array]:
    """The numeric arrays of a .mat, .npz or .npy. A structure's fields stand by their own names."""
    with path.open("rb") as file:
        head = file.read(10)
    if head.startswith(b"PK"):
        _check_archive(path)
        with np.load(path) as archive:
            arrays = {}
            for name in archive:
                with suppress(ValueError):  # an array of objects is a pickle, which is never loaded
                    arrays[name] = archive[name]
            return _flattened(arrays)
    if head.startswith(b"\x93NUMPY"):
        return _flattened({"": np.array(np.load(path, mmap_mode="r"))})
    if head == b"MATLAB 7.3" or head.startswith(b"\x89HDF"):
        import h5py

        with h5py.File(path) as file:
            return _flattened(_hdf5(file))
    import scipy.io

    check_size(
        sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(path)), MAX_NUMBERS, "numbers"
    )
    return _flattened(scipy.io.loadmat(path, simplify_cells=True, squeeze_me=False))


def _hdf5(group: Any) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, item in group.items():
        if name.startswith("#") or "MATLAB_object_decode" in item.attrs:
            continue
        if hasattr(item, "items"):
            found[name] = _hdf5(item)
        elif item.attrs.get("MATLAB_class") != b"char" and not item.attrs.get("MATLAB_empty"):
            check_size(item.size, MAX_NUMBERS, "numbers")
            array = np.asarray(item).T  # MATLAB stores by columns
            found[name] = array["real"] + 1j * array["imag"] if array.dtype.names else array
    return found


def _flattened(variables: Mapping[str, Any]) -> dict[str, Array]:
    def walk(items: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Array]]:
        for name, value in items.items():
            if name.startswith("__") or type(value).__name__ == "MatlabOpaque":
                continue
            if fields := getattr(getattr(value, "dtype", None), "names", None):
                value = {field: value[field] for field in fields}
            if isinstance(value, Mapping):
                yield from walk(value, f"{prefix}{name}.")
            elif not isinstance(value, list) and (array := np.asarray(value)).dtype.kind in "iufc":
                yield prefix + name, array

    paths = dict(walk(variables, ""))
    ends = [path.rpartition(".")[2] for path in paths]
    return {
        end if ends.count(end) == 1 else path: paths[path]
        for end, path in zip(ends, paths, strict=True)
    }


def _finite(values: Array, name: str) -> Array:
    if values.dtype.kind == "c":
        raise InputError(f"{name} is complex.")
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise InputError(f"sample {bad[0]}: {name} is {values[bad[0]]}, not a finite number.")
    return values.astype(float)


def _rows(page: Any) -> list[Row]:
    def text(value: object) -> str:
        if isinstance(value, datetime):
            return value.isoformat()
        # With an exponent, so that 1.234 cannot be taken for a number with a thousands separator.
        return (
            f"{value:.17e}"
            if isinstance(value, float)
            else ""
            if value is None
            else str(value).strip()
        )

    page.reset_dimensions()  # some programs write wrong ones
    rows = (
        Row(n, [*map(text, row)]) for n, row in enumerate(page.iter_rows(values_only=True), start=1)
    )
    return [row for row in rows if any(row.cells)]


def _check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        check_size(sum(item.file_size for item in archive.infolist()), MAX_BYTES, "bytes, unpacked")
