"""numpy's .npy and .npz. An array of objects is a pickle, which is never loaded."""

import math
import zipfile
from io import BytesIO
from typing import Any

import numpy as np

from hilctl.tables.binary.columns import Budget
from hilctl.tables.binary.tree import Tree, Unreadable, fields


def read_npy(data: bytes) -> Tree:
    return {"": _array(BytesIO(data), Budget())}


def read_npz(data: bytes) -> Tree:
    budget = Budget()
    with zipfile.ZipFile(BytesIO(data)) as archive:
        return {
            name.removesuffix(".npy"): _array(archive.open(name), budget)
            for name in archive.namelist()
        }


def _array(file: Any, budget: Budget) -> Any:
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, kind = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if kind.hasobject:
        return Unreadable("holds Python objects, which are not loaded. Save plain arrays.", False)
    budget.spend(math.prod(shape) * len(kind.names or "1"), math.prod(shape) * kind.itemsize)
    file.seek(0)
    array = npy.read_array(file)
    return array.item() if kind.kind == "U" and array.size == 1 else fields(array)
