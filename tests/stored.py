"""What a release stored, as tests/promises/make_stored.py archived it."""

import io
import lzma
import tarfile
from functools import cache
from pathlib import Path

ARCHIVE = Path(__file__).parent / "promises/stored/b1ab59f.tar.xz"


@cache
def _archive():
    return lzma.decompress(ARCHIVE.read_bytes())


def unpack():
    """Put the folders `files`, `runs` and `expected` in the current one."""
    with tarfile.open(fileobj=io.BytesIO(_archive())) as archive:
        archive.extractall(filter="data")


def snapshot(folder):
    """Each file's bytes and time, and the folder's time, which shows a file that came and went."""
    paths = [Path(folder), *Path(folder).iterdir()]
    return {p.name: (p.stat().st_mtime_ns, p.is_file() and p.read_bytes()) for p in paths}
