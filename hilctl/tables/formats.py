"""Telling a file's format by what it begins with, whatever it is called."""

import re
from pathlib import Path
from typing import Any

from hilctl.errors import InputError
from hilctl.tables import text
from hilctl.tables.binary import hdf5, matlab, mdf, numpy_files, octave, packed, parquet, tdms, wav
from hilctl.tables.binary.simulink import with_logs
from hilctl.tables.binary.tree import Tree
from hilctl.tables.binary.unread import refuse_if_known
from hilctl.tables.binary.variables import list_columns, named_values
from hilctl.tables.binary.workbook import read_workbook
from hilctl.tables.table import Column


def load(path: Path, sheet: str | None) -> Tree | list[Column]:
    """The variables of a format that has them, and the columns of any other."""
    data = packed.content(path)
    return _table(data, sheet) if (tree := _tree(data)) is None else tree


def load_columns(path: Path, sheet: str | None) -> list[Column]:
    data = packed.content(path)
    if (tree := _tree(data)) is None:
        return _table(data, sheet)
    return list_columns(with_logs(tree, data))


def load_variables(path: Path) -> dict[str, Any]:
    """The values of a file with named variables, by their whole names, such as sys.A."""
    if (tree := _tree(packed.content(path))) is None:
        raise InputError("it is damaged, or it is not a file of MATLAB, Octave, numpy or HDF5.")
    return named_values(tree)


def _tree(data: bytes) -> Tree | None:
    if data.startswith(b"MATLAB 7.3") or hdf5.is_hdf5(data):
        return hdf5.read_hdf5(data)
    is_version_5 = re.match(rb"MATLAB \d\.\d MAT|.{124}(\0\x01IM|\x01\0MI)", data, re.DOTALL)
    if is_version_5 or matlab.is_version_4(data):
        return matlab.read_matlab(data)
    if data.startswith(b"\x93NUMPY"):
        return numpy_files.read_npy(data)
    if data.startswith(packed.ZIP) and packed.is_npz(data):
        return numpy_files.read_npz(data)
    return octave.read_octave(data) if octave.is_octave(data) else None


def _table(data: bytes, sheet: str | None) -> list[Column]:
    refuse_if_known(data)
    if data.startswith(packed.ZIP):
        return read_workbook(data, sheet)
    if data.startswith(b"TDSm"):
        return tdms.read_tdms(data)
    if re.match(rb"MDF {5}\d|UnFinMF ", data):
        return mdf.read_mdf(data)
    if data.startswith(b"PAR1\x15"):
        return parquet.read_parquet(data)
    if re.match(rb"(RIF[FX]|RF64).{4}WAVE", data, re.DOTALL):
        return wav.read_wav(data)
    return text.read_text(data)
