"""The files of a journal, seen from outside SQLite: their names, their state and their lock."""

import os
import struct
import sys
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from hilctl.errors import InputError, JournalError

FILE_NAME = "journal.sqlite"
_LOCK_NAME = "journal.lock"
PAGE_BYTES = 4096
# SQLite's log is a header and then frames, each a header and a page.
_LOG_HEADER_BYTES = 32
_FRAME_HEADER = struct.Struct(">I20x")


class DamagedJournal(InputError, JournalError):
    """A journal is refused as it is opened."""

    def __init__(self, folder: Path | None, cause: str) -> None:
        super().__init__(
            f"the journal in {folder} is damaged: {cause}. "
            "Restore the folder from a copy, or begin a new run in another."
        )


class Stamp(NamedTuple):
    """Which file is at a path, and how it was last left."""

    inode: int
    size: int
    modified: int


def stamp(path: Path) -> Stamp | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return Stamp(status.st_ino, status.st_size, status.st_mtime_ns)


def inode(path: Path) -> int | None:
    return found.inode if (found := stamp(path)) else None


def size(path: Path) -> int:
    return found.size if (found := stamp(path)) else 0


def is_ours(path: Path) -> bool:
    return path.name.startswith(FILE_NAME) or path.name == _LOCK_NAME


class Files:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        # Absolute, since the program may change its directory while the journal is open.
        self.main = Path(os.path.realpath(folder / FILE_NAME))
        self.wal = Path(f"{self.main}-wal")
        self.draft = Path(f"{self.main}.new")
        self.lock = folder.absolute() / _LOCK_NAME

    def require_whole(self) -> None:
        """SQLite would take an emptied file for a new one, and delete the log beside it."""
        length, logged = size(self.main), size(self.wal)
        if not os.path.isfile(self.main):  # noqa: PTH113 (Path.is_file raises if access is denied)
            if logged:
                raise DamagedJournal(self.folder, f"{FILE_NAME} is missing beside its -wal file")
        elif not length:
            raise DamagedJournal(self.folder, f"{FILE_NAME} is empty, cut to zero bytes")
        # A crash may leave part of a page, but only while the log still holds all of it.
        elif length < PAGE_BYTES or (length % PAGE_BYTES and not logged):
            cause = f"{FILE_NAME} is truncated at {length} bytes, or is not a database"
            raise DamagedJournal(self.folder, cause)

    def holds_pages(self, count: int) -> bool:
        """Beside a log, SQLite does not miss the pages of a short file, and reads them as zeros."""
        logged: set[int] = set()
        frame = _FRAME_HEADER.size + PAGE_BYTES
        with self.wal.open("rb") as log:
            for start in range(_LOG_HEADER_BYTES, size(self.wal) - frame + 1, frame):
                log.seek(start)
                logged.update(_FRAME_HEADER.unpack(log.read(_FRAME_HEADER.size)))
        return all(page in logged for page in range(size(self.main) // PAGE_BYTES + 1, count + 1))

    def publish_draft(self) -> None:
        """The journal appears whole or not at all, so an empty one is always damage."""
        self.draft.replace(self.main)
        if sys.platform != "win32":
            descriptor = os.open(self.main.parent, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    def acquire(self) -> FileLock:
        lock = FileLock(self.lock, thread_local=False)
        try:
            # A moment's patience, for a reader that is only asking whether anyone holds it.
            lock.acquire(timeout=0.5)
        except Timeout:
            raise InputError(f"{self.folder} is in use by another hilctl process.") from None
        except OSError as error:
            raise self.unwritable(error.strerror) from None
        return lock

    def unwritable(self, cause: object) -> InputError:
        return InputError(
            f"{self.folder} cannot be written: {cause}. To add trials, keep the run on a local "
            "disk that you may write to."
        )

    def is_locked(self) -> bool:
        if not self.lock.is_file():
            return False
        try:
            try:
                import fcntl
            except ImportError:  # Windows
                with FileLock(self.lock).acquire(timeout=0):
                    pass
            else:
                # FileLock would open the file for writing.
                with self.lock.open("rb") as file:
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, Timeout | BlockingIOError)
        return False


def prepare(folder: Path) -> None:
    """Make the folder for a new run."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and a run is a folder. Choose another --out.")
    Files(folder).require_whole()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / FILE_NAME).exists() and not all(map(is_ours, folder.iterdir())):
            raise InputError(f"{folder} holds other files. A run needs a new or empty folder.")
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}.") from None
