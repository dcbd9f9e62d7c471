"""MATLAB's files up to version 7. PicoScope writes version 4."""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO
from typing import Any

import numpy as np

from hilctl.errors import InputError
from hilctl.tables.binary.columns import Budget
from hilctl.tables.binary.tree import CLASS, Tree, matlab_object, single
from hilctl.tables.table import MAX_BYTES

_HEADER = 128
_COMPRESSED = 15


def is_version_4(data: bytes) -> bool:
    """It has no signature, so the header of its first matrix has to make sense."""
    for order in "<>" if len(data) > 20 else "":
        kind, _, _, imaginary, length = struct.unpack_from(f"{order}5I", data)
        name = data[20 : 20 + min(length, 64)]
        if kind % 1000 < 53 and kind < 2000 and imaginary < 2 and name.endswith(b"\0"):
            return name[:-1].decode("latin-1").isidentifier()
    return False


def read_matlab(data: bytes) -> Tree:
    import scipy.io

    tree: Tree = {}
    declared, found = Budget(), Budget()
    for part in [data] if is_version_4(data) else _variables(data):
        with suppress(TypeError):  # an object has no shape
            declared.spend(sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(BytesIO(part))))
        for name, value in scipy.io.loadmat(BytesIO(part)).items():
            if type(value).__name__ == "MatlabOpaque" and "s0" in value.dtype.names:
                name = value["s0"].item().decode()
            if not name.startswith("__"):
                tree[name] = _value(value, found)
    return tree


def _variables(data: bytes) -> Iterator[bytes]:
    """Each variable as an unpacked file of its own, since scipy would unpack without a limit."""
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER - 2 : _HEADER])
    if order is None:
        raise InputError("it is damaged, or it is not a MATLAB file.")
    budget, position = Budget(), _HEADER
    while any(tag := data[position : position + 8]):
        kind, size = struct.unpack(f"{order}2I", tag)
        element = data[position : (position := position + 8 + size)]
        if position > len(data):
            raise InputError("it is cut short.")
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(element[8:4096], 8)
            budget.spend(size=struct.unpack(f"{order}2I", start)[1])
            stream = zlib.decompressobj()
            element = stream.decompress(element[8:], MAX_BYTES + 9)
            budget.spend(size=max(0, len(element) - 8 - struct.unpack(f"{order}2I", start)[1]))
        yield data[:_HEADER] + element


def _value(value: Any, budget: Budget) -> Any:
    kind = type(value).__name__
    if kind == "MatlabOpaque":
        name = value["s2" if "s2" in value.dtype.names else "_Class"].item()
        return matlab_object(name.decode() if isinstance(name, bytes) else str(name))
    if value is None:  # a structure with no fields
        return {}
    if kind == "MatlabFunction":
        return matlab_object("function")
    if hasattr(value, "toarray"):
        budget.spend(math.prod(value.shape))
        return [value.toarray()]  # a sparse matrix is no recording
    items = value.ravel(order="F")
    if value.dtype.names:
        names = value.dtype.names
        old = {CLASS: value.classname} if kind == "MatlabObject" else {}  # from before classdef
        return single(
            [old | {name: _value(item[name], budget) for name in names} for item in items]
        )
    if value.dtype.kind == "O":
        return single([_value(item, budget) for item in items])
    if value.dtype.kind in "US":
        return single([str(item) for item in items] or [""])
    budget.spend(value.size)
    return np.squeeze(value)
