"""MATLAB's objects, which the package mat-io reads as data. None of their methods is run."""

import tempfile
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from hilctl.tables.binary import hdf5, matlab, packed
from hilctl.tables.binary.columns import Budget, extra
from hilctl.tables.binary.tree import CLASS, Annotated, Tree, Unreadable, single


def load_objects(path: Path) -> dict[str, Any]:
    """A .mat file's variables. An object is a dict of its properties, and CLASS has its class.

    Arrays inside an object keep MATLAB's shape. An object with no content stays `Unreadable`.
    """
    data = packed.content(Path(path))
    tree = hdf5.read_hdf5(data) if hdf5.is_hdf5(data) else matlab.read_matlab(data)
    return _bare(with_objects(tree, data, lambda stub: True))


def with_objects(tree: Tree, data: bytes, is_wanted: Callable[[Unreadable], bool]) -> Tree:
    """The tree of this file, with the wanted objects filled in. Only they need mat-io."""
    variables = cache(partial(_variables, data))

    def filled(value: Any, place: tuple[str | int, ...]) -> Any:
        if isinstance(value, dict):
            return {name: filled(item, (*place, name)) for name, item in value.items()}
        if isinstance(value, list):
            return [filled(item, (*place, i)) for i, item in enumerate(value)]
        if not (isinstance(value, Unreadable) and value.kind and is_wanted(value)):
            return value
        found = _at(variables(), place)
        return found if isinstance(found, dict | list) and found else value

    return filled(tree, ())


def _variables(data: bytes) -> Tree:
    matio = extra("matio", "matlab", "a file with MATLAB's objects")
    if hdf5.is_hdf5(data):
        hdf5.check_self_contained(data)
    with tempfile.TemporaryDirectory(prefix="hilctl-") as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of parts that it skips, which then stay unreadable
        (path := Path(folder, "objects.mat")).write_bytes(data)
        try:
            found = matio.load_from_mat(path, raw_data=True)
        except Exception:  # the layout of objects is not published, and has changed over the years
            return {}
    budget = Budget()
    return {name: _plain(value, budget, ()) for name, value in found.items()}


def _plain(value: Any, budget: Budget, above: tuple[int, ...]) -> Any:
    budget.spend()
    if id(value) in above:  # a handle may point back at its owner
        return []
    inner = partial(_plain, budget=budget, above=(*above, id(value)))
    if isinstance(properties := getattr(value, "properties", None), dict):
        return {CLASS: value.classname} | {name: inner(item) for name, item in properties.items()}
    if not isinstance(value, np.ndarray):
        return []
    items = np.asarray(value).ravel(order="F")
    if names := value.dtype.names:
        kind = {CLASS: value.classname} if hasattr(value, "classname") else {}
        return single([kind | {name: inner(item[name]) for name in names} for item in items])
    if value.dtype.kind == "O":
        return single([inner(item) for item in items])
    if value.dtype.kind in "UST":
        return single([str(item) for item in items] or [""])
    budget.spend(value.size)
    return np.asarray(value, dtype=np.uint8 if value.dtype.kind == "b" else None)


def _at(value: Any, place: tuple[str | int, ...]) -> Any:
    try:
        for step in place:
            value = value[step]
    except (LookupError, TypeError):
        return None
    return value


def _bare(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _bare(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_bare(item) for item in value]
    return value.array if isinstance(value, Annotated) else value
