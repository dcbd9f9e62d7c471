"""Telling a file's format, and listing its columns."""

import re
import zipfile
from pathlib import Path

from hilctl.errors import InputError
from hilctl.tables import binary, text
from hilctl.tables.table import MAX_BYTES, Column, check_size


def load_columns(path: Path, sheet: str | None) -> list[Column]:
    """By what the file begins with, whatever it is called."""
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    check_size(len(data), MAX_BYTES, "bytes or more")  # a pipe has no size
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or an encrypted workbook. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            arrays = all(name.endswith(".npy") for name in archive.namelist())
        return binary.read_arrays(path) if arrays else binary.read_workbook(path, sheet)
    if re.match(rb"MATLAB \d\.\d MAT|\x93NUMPY|\x89HDF", data) or path.suffix == ".mat":
        return binary.read_arrays(path)
    return text.read_text(data)
