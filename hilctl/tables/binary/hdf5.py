"""HDF5, which is also MATLAB's version 7.3. Nothing outside the file is opened or loaded."""

import math
from io import BytesIO
from typing import Any

import numpy as np

from hilctl.errors import InputError
from hilctl.tables.binary.columns import Budget
from hilctl.tables.binary.tree import Annotated, Tree, Unreadable, fields, matlab_object, single
from hilctl.tables.table import MAX_BYTES, check_size

# Deflate, shuffle, Fletcher32, szip, n-bit, scale-offset and LZF. Any other is a plugin.
_BUILT_IN_FILTERS = {1, 2, 3, 4, 5, 6, 32000}
_MAX_LINKS = 8
_ELSEWHERE = Unreadable("is kept in another file, which hilctl does not follow. Give that file.")


def is_hdf5(data: bytes) -> bool:
    return any(data.startswith(b"\x89HDF", start) for start in (0, 512, 1024, 2048))


def read_hdf5(data: bytes) -> Tree:
    import h5py

    with h5py.File(BytesIO(data)) as file:
        return _Reader(file).value(file, {}, ())


def check_self_contained(data: bytes) -> None:
    """Before a library reads the whole file, which would follow any link and load any plugin."""
    import h5py

    budget = Budget()
    with h5py.File(BytesIO(data)) as file:
        groups, seen = [file], {file.id}
        for group in groups:
            for name in group:
                if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                    raise InputError(f"{name} is a link, which MATLAB does not write.")
                if isinstance(item := group[name], h5py.Dataset):
                    if obstacle := _obstacle(item):
                        raise InputError(f"{name} {obstacle.cause}")
                    _spend(budget, item)
                elif isinstance(item, h5py.Group) and item.id not in seen:
                    seen.add(item.id)
                    groups.append(item)


class _Reader:
    def __init__(self, file: Any) -> None:
        self._file, self._budget = file, Budget()

    def value(self, item: Any, inherited: Tree, above: tuple[Any, ...]) -> Any:
        self._budget.spend()
        if item is None:
            return _ELSEWHERE
        if item.id in above:
            return []
        own, above = _attributes(item), (*above, item.id)
        if "MATLAB_object_decode" in own:
            return matlab_object(own.get("MATLAB_class", "object"))
        if not hasattr(item, "keys"):
            return self._dataset(item, own, inherited, above) if hasattr(item, "shape") else []
        if "MATLAB_sparse" in own:
            return Unreadable("is a sparse matrix. Save it with full().", may_be_signal=False)
        members = {name: self._member(item, name) for name in item if not name.startswith("#")}
        tree = {name: self.value(m, inherited | own, above) for name, m in members.items()}
        # MATLAB keeps an array of structures as a list for each field, with no class.
        if own.get("MATLAB_class") == "struct" and tree:
            bare = all(m is not None and "MATLAB_class" not in m.attrs for m in members.values())
            if bare and all(isinstance(field, list) for field in tree.values()):
                rows = zip(*tree.values(), strict=True)
                return single([dict(zip(tree, row, strict=True)) for row in rows])
        return tree

    def _member(self, group: Any, name: str, links: int = 0) -> Any:
        """A soft link is followed step by step, since it may lead through an external one."""
        import h5py

        link = group.get(name, getlink=True) if hasattr(group, "keys") else None
        if isinstance(link, h5py.HardLink):
            return group[name]
        if not isinstance(link, h5py.SoftLink) or links > _MAX_LINKS:
            return None
        item = self._file if link.path.startswith("/") else group
        for step in filter(None, link.path.split("/")):
            self._budget.spend()
            item = self._member(item, step, links + 1)
        return item

    def _dataset(self, item: Any, own: Tree, inherited: Tree, above: tuple[Any, ...]) -> Any:
        import h5py

        kind = own.get("MATLAB_class")
        if obstacle := _obstacle(item):
            return obstacle
        if item.shape is None or np.any(own.get("MATLAB_empty", 0)):
            return "" if kind == "char" else np.zeros(0)
        _spend(self._budget, item)
        if h5py.check_ref_dtype(item.dtype):
            items = [self.value(self._file[r], {}, above) for r in np.ravel(item[()]) if r]
            return single(items) if kind else items
        if item.dtype.kind in "OS":
            return _plain(item[()]) if item.size == 1 else []
        array = np.asarray(item[()])
        if kind == "char":
            return array.T.astype("<u2").tobytes().decode("utf-16-le", "replace")
        if array.dtype.names == ("real", "imag"):
            array = array["real"] + 1j * array["imag"]
        if array.dtype.names:
            return _record(fields(array), own, inherited)
        is_matlab = kind or self._file.userblock_size  # MATLAB stores by columns
        return Annotated(array.T if is_matlab else array, own, inherited)


def _obstacle(dataset: Any) -> Unreadable | None:
    if dataset.is_virtual or dataset.external:
        return _ELSEWHERE
    settings = dataset.id.get_create_plist()
    filters = {settings.get_filter(i)[0] for i in range(settings.get_nfilters())}
    if plugins := filters - _BUILT_IN_FILTERS:
        return Unreadable(
            f"is packed by filter {min(plugins)}, a plugin that hilctl does not load. "
            "Save it with gzip or with no compression."
        )
    return None


def _spend(budget: Budget, dataset: Any) -> None:
    if dataset.shape is not None:
        budget.spend(dataset.size * len(dataset.dtype.names or "1"), dataset.nbytes)
    check_size(math.prod(dataset.chunks or ()) * dataset.dtype.itemsize, MAX_BYTES, "bytes a chunk")


def _record(members: Tree, own: Tree, inherited: Tree) -> Tree:
    """The fields of a compound type. A list of units has one for each."""
    units = own.get("units", own.get("unit"))
    listed = units if isinstance(units, list) and len(units) == len(members) else None
    return {
        name: _record(value, {}, inherited | own)
        if isinstance(value, dict)
        else Annotated(value, {"unit": listed[i]} if listed else {}, inherited | own)
        for i, (name, value) in enumerate(members.items())
    }


def _attributes(item: Any) -> Tree:
    found = {}
    for name in item.attrs:
        try:
            found[name] = _plain(item.attrs[name])
        except (OSError, TypeError):  # a type that numpy does not have
            continue
    return found


def _plain(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind not in "OSU":
        return array
    return single([_decoded(item) for item in array.ravel().tolist()])


def _decoded(item: object) -> str:
    raw = item if isinstance(item, bytes) else str(item).encode(errors="surrogateescape")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")
