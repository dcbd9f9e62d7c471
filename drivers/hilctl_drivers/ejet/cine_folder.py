"""Finding a shot's recording in the folder to which the camera's own software saves."""

import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from hilctl import InputError, PlantError
from hilctl.plugin import Array, located
from hilctl_drivers.vision.cine import Fingerprint, fingerprint
from hilctl_drivers.vision.video import Video, open_video

# A file that is overwritten in place looks whole all the while, so it must first lie still.
_STILL_SECONDS = 0.25


class _Stat(NamedTuple):
    """What a file keeps when it is renamed."""

    inode: int
    size: int
    modified: int


class _File(NamedTuple):
    stat: _Stat
    holds: Fingerprint


class CineFolder:
    """A folder that gets a .cine for each trigger, under a new name or over an earlier one."""

    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder.")
        self._folder, self._open = folder, ExitStack()
        self._files: dict[Path, _File] = {}
        self._changed_at = time.monotonic()
        self.arm()

    def arm(self) -> None:
        self._open.close()
        self._look()
        self._before, self._unfinished = dict(self._files), ""

    def recording(self) -> Video | None:
        changed = self._look()
        new = self._new()
        if len(new) > 1:
            raise PlantError(f"{len(new)} recordings appeared for one trigger, so none is trusted.")
        if not new and self._unfinished:
            raise InputError(
                f"{self._unfinished} was unfinished when this shot was armed, so what it holds "
                "now may be an earlier shot's."
            )
        if not new:
            return None
        [path] = new
        with located(path.name):
            if changed or self._is_being_overwritten(path):
                raise InputError("it is still being saved.")
            video = self._open.enter_context(open_video(path))
        return _guarded(video, path, self._files[path])

    def _look(self) -> bool:
        """Bring the list of files up to date, and say whether it has changed."""
        stats = {
            path: stat
            for path in self._folder.iterdir()
            if path.suffix.lower() == ".cine" and (stat := _stat(path))
        }
        # Some disks keep time to 2 s, so the newest file may change with no sign of it.
        newest = max(stats, key=lambda path: stats[path].modified, default=None)
        earlier, self._files = self._files, {}
        for path, stat in stats.items():
            known = earlier.get(path)
            if not known or known.stat != stat or None in known.holds or path == newest:
                known = _File(stat, fingerprint(path))
            self._files[path] = known
        if changed := earlier != self._files:
            self._changed_at = time.monotonic()
        return changed

    def _new(self) -> list[Path]:
        """Not a file that was only touched or renamed, nor the last shot's, still being saved."""
        new, old = [], set(self._before.values())
        for path, file in self._files.items():
            before = self._before.get(path)
            if file in old:
                continue
            if before is None or _differ(before.holds, file.holds):
                new.append(path)
            elif before.holds.first is None and file.holds.first is not None:
                # Now that it can be recognised, a recording that replaces it will count as new.
                self._before[path], self._unfinished = file, path.name
        return new

    def _is_being_overwritten(self, path: Path) -> bool:
        if path not in self._before:
            return False
        was, now = self._before[path].holds, self._files[path].holds
        old_ending = now.last is not None and now.last == was.last and now.first != was.first
        return old_ending or time.monotonic() - self._changed_at < _STILL_SECONDS


def _guarded(video: Video, path: Path, file: _File) -> Video:
    """The frames of two recordings must never be served as one."""

    def frame(index: int) -> Array:
        try:
            return video.frame(index)
        finally:
            if _stat(path) != file.stat and fingerprint(path) != file.holds:
                raise PlantError(f"{path.name} was replaced or removed while it was being read.")

    return Video(frame, video.times)


def _differ(a: Fingerprint, b: Fingerprint) -> bool:
    """By what is saved first, since the rest of a file may still be to come."""
    pairs = (a.trigger, b.trigger), (a.first, b.first)
    return any(None not in pair and pair[0] != pair[1] for pair in pairs)


def _stat(path: Path) -> _Stat | None:
    with suppress(OSError):  # it may be removed at any moment
        stat = path.stat()
        return _Stat(stat.st_ino, stat.st_size, stat.st_mtime_ns)
    return None
