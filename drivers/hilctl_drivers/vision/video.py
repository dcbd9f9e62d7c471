"""Reading a video a few frames at a time, whatever its format."""

import re
import struct
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hilctl import InputError
from hilctl.errors import describe
from hilctl.signals.signal import Array

MAX_FRAMES = 1_000_000
MAX_PIXELS = 4096 * 4096
_IMAGES = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".pgm")


class Truncated(InputError):
    """The file ends before its last frame does."""


@dataclass(frozen=True)
class Video:
    """`frame(i)` is a grey image with row 0 on top. `times` are in seconds from the trigger."""

    frame: Callable[[int], Array]
    times: Array

    def __len__(self) -> int:
        return len(self.times)


@contextmanager
def open_video(path: Path, fps: float | None = None) -> Iterator[Video]:
    """A .cine, a TIFF stack, a folder of images, or a .npy. `fps` replaces a .cine's own times."""
    if fps is not None and not 0 < fps < np.inf:
        raise InputError(f"--fps must be positive, not {fps:g}.")
    readers = {".cine": _cine, ".tif": _tiff, ".tiff": _tiff, ".npy": _npy}
    reader = _folder if path.is_dir() else readers.get(path.suffix.lower())
    if not path.exists() or reader is None:
        problem = (
            "is not a .cine, a TIFF stack, a .npy or a folder" if path.exists() else "is missing"
        )
        raise InputError(f"the video {problem}.")
    with ExitStack() as stack:
        with _reading("it"):
            read, count, times = reader(path, stack)
        if not 1 <= count <= MAX_FRAMES:
            raise InputError(f"a video has 1 to {MAX_FRAMES:,} frames, and this has {count:,}.")
        if fps is None and times is None:
            raise InputError("this format does not hold the frame rate, so give --fps.")
        shapes: list[tuple[int, ...]] = []

        def frame(index: int) -> Array:
            with _reading(f"frame {index}"):
                image = np.asarray(read(index))
            image = image[..., :3].mean(axis=2) if image.ndim == 3 else image
            shapes[:] = shapes or [image.shape]
            if image.shape != shapes[0] or image.ndim != 2:
                raise InputError(f"frame {index} has the shape {image.shape}, unlike the others.")
            return image

        yield Video(frame, np.arange(count) / fps if fps else np.asarray(times))


_Source = tuple[Callable[[int], Any], int, Array | None]


def _cine(path: Path, stack: ExitStack) -> _Source:
    import pims

    try:
        cine = pims.Cine(str(path))
        stack.callback(cine.close)
        _check_size(cine.frame_shape)
        end = cine.image_locations[-1] + 8 + cine.bitmapinfo_dict["bi_image_size"]
    except (struct.error, AttributeError):
        end = np.inf
    with path.open("rb") as file:
        if file.read(2) != b"CI":
            raise Truncated("it is not a .cine file, or has lost its beginning.")
    if end > path.stat().st_size:
        raise Truncated("it is truncated: the file ends before its last frame does.")
    # The stamps, not the frame rate: a file may hold only every nth frame of its recording.
    trigger = cine.trigger_time
    times = [
        (second - trigger["datetime"]).total_seconds() + fraction - trigger["second_fraction"]
        for second, fraction in cine.frame_time_stamps
    ]
    return cine.get_frame, len(cine), np.array(times)


def _tiff(path: Path, stack: ExitStack) -> _Source:
    import tifffile

    tiff = stack.enter_context(tifffile.TiffFile(path))
    first, size = tiff.pages.first, path.stat().st_size
    _check_size(first.shape)
    described: Any = tiff.shaped_metadata[0]["shape"] if tiff.shaped_metadata else ()
    count, last = len(tiff.pages), tiff.pages[-1]
    promised = (tiff.imagej_metadata or {}).get("images", described[0] if len(described) > 2 else 0)
    if first.planarconfig == 2 and count == 1:  # how a stack of three or four frames is often saved
        return first.asarray().__getitem__, first.shape[0], None
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    dangling = any(tiff.filehandle.read(tiff.tiff.offsetsize))
    short = first.ndim == 2 and count < promised
    if dangling or short or last.dataoffsets[-1] + last.databytecounts[-1] > size:
        raise Truncated("it is truncated: the file ends before its last frame does.")
    return lambda index: tiff.pages[index].asarray(), count, None


def _npy(path: Path, stack: ExitStack) -> _Source:
    try:
        frames = np.load(path, mmap_mode="r")
    except ValueError as error:
        if "file size" in str(error):
            raise Truncated("it is truncated: the file ends before its last frame does.") from None
        raise
    if frames.ndim not in (3, 4) or frames.dtype.kind not in "uifb":
        raise InputError(f"it must hold numbers as (frames, rows, columns), not {frames.shape}.")
    _check_size(frames.shape[1:])
    if not frames.flags.c_contiguous:
        return frames.__getitem__, len(frames), None
    # Read rather than mapped: the pages of a map would stay in the process's memory.
    file, size = stack.enter_context(path.open("rb")), frames[:1].nbytes

    def read(index: int) -> Array:
        file.seek(frames.offset + index * size)
        return np.frombuffer(file.read(size), frames.dtype).reshape(frames.shape[1:])

    return read, len(frames), None


def _folder(path: Path, stack: ExitStack) -> _Source:
    from PIL import Image

    def in_order(file: Path) -> list[Any]:
        """frame2 comes before frame10."""
        return [int(p) if p.isdecimal() else p for p in re.split(r"(\d+)", file.name.lower())]

    def read(index: int) -> Array:
        with Image.open(files[index]) as image:
            _check_size(image.size)
            return np.array(image.convert("L") if image.mode in ("P", "LA") else image)

    found = (f for f in path.iterdir() if f.suffix.lower() in _IMAGES and f.name[0] != ".")
    files = sorted(found, key=in_order)
    return read, len(files), None


def _check_size(shape: tuple[int, ...]) -> None:
    if abs(shape[0] * shape[1]) > MAX_PIXELS:
        raise InputError(f"a frame is limited to {MAX_PIXELS:,} pixels.")


@contextmanager
def _reading(what: str) -> Iterator[None]:
    """Each library has its own errors for a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{what} cannot be read, and may be truncated: {describe(error)}"
        ) from None
