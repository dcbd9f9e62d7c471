"""What the releases stored, as the scripts in tests/promises archived it."""

import io
import lzma
import tarfile
from functools import cache
from pathlib import Path

ARCHIVES = Path(__file__).parent / "promises/stored"


@cache
def _archive(release):
    return lzma.decompress((ARCHIVES / f"{release}.tar.xz").read_bytes())


def unpack(release="b1ab59f"):
    """Put the folders `files`, `runs` and `expected` in the current one."""
    with tarfile.open(fileobj=io.BytesIO(_archive(release))) as archive:
        archive.extractall(filter="data")


def snapshot(folder):
    """Each file's bytes and time, and the folder's time, which shows a file that came and went."""
    paths = [Path(folder), *Path(folder).iterdir()]
    return {p.name: (p.stat().st_mtime_ns, p.is_file() and p.read_bytes()) for p in paths}
