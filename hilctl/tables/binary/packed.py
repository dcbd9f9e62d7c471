"""A file inside gzip, bzip2, xz or zip."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import Any

from hilctl.errors import InputError
from hilctl.tables.table import MAX_BYTES, check_size

ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[[BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_MAX_LAYERS = 2
_CLUTTER = re.compile(r"^__MACOSX/|/$|(^|/)(\.DS_Store|Thumbs\.db)$|\.tdms_index$")
_LISTED = 20  # of an archive's files, in a message


def content(path: Path) -> bytes:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    check_size(len(data), MAX_BYTES, "bytes or more")  # a pipe has no size
    return unpacked(data)


def unpacked(data: bytes) -> bytes:
    """A workbook and an .npz are zip archives too, and stay as they are."""
    for _ in range(_MAX_LAYERS + 1):
        if (stream := _opened(data)) is None:
            if data.startswith(b"ustar", 257):
                raise InputError("it is a tar archive. Unpack it, and give the one table.")
            return data
        with stream:
            data = stream.read(MAX_BYTES + 1)
        check_size(len(data), MAX_BYTES, "bytes or more, unpacked")
    raise InputError(f"it is packed more than {_MAX_LAYERS} times over. Unpack it.")


def is_npz(data: bytes) -> bool:
    with zipfile.ZipFile(BytesIO(data)) as archive:
        return all(name.endswith(".npy") for name in archive.namelist())


def _opened(data: bytes) -> Any:
    for signature, opener in _STREAMS.items():
        if re.match(signature, data):
            return opener(BytesIO(data))
    if not data.startswith(ZIP):
        return None
    archive = zipfile.ZipFile(BytesIO(data))
    check_size(sum(item.file_size for item in archive.infolist()), MAX_BYTES, "bytes, unpacked")
    names = [name for name in archive.namelist() if not _CLUTTER.search(name)]
    if "[Content_Types].xml" in names or is_npz(data):
        return None
    if "mimetype" in names:
        raise InputError("it is an OpenDocument file. Save it as .xlsx or CSV.")
    if len(names) != 1:
        more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
        listed = ", ".join(names[:_LISTED]) + more
        raise InputError(f"it holds {len(names)} files: {listed}. Unpack it, and give one.")
    if archive.getinfo(names[0]).flag_bits & 1:
        raise InputError("it is encrypted. Unpack it first.")
    return archive.open(names[0])
