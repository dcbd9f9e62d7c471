"""Reading a video a few frames at a time, whatever its format."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hilctl import InputError
from hilctl.plugin import Array, describe
from hilctl_drivers.vision.cine import Cine
from hilctl_drivers.vision.frames import (
    Truncated,
    blend_mosaic,
    check_count,
    check_size,
    shows_mosaic,
)

_IMAGES = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".pgm")
# For each Orientation of a TIFF: whether to mirror it left to right, and then the quarter turns.
_ORIENTATIONS = {2: (1, 0), 3: (0, 2), 4: (1, 2), 5: (1, 1), 6: (0, 3), 7: (1, 3), 8: (0, 1)}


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
        check_count(count)
        if fps is None and times is None:
            raise InputError("it does not hold its frames' times, so give --fps.")

        def grey(index: int) -> Array:
            with _reading(f"frame {index}"):
                image = np.asarray(read(index))
            return image[..., :3].mean(axis=2) if image.ndim == 3 else image

        first = grey(0)
        shape, is_mosaic = first.shape, first.ndim == 2 and shows_mosaic(first)

        def frame(index: int) -> Array:
            image = grey(index)
            if image.shape != shape or image.ndim != 2:
                raise InputError(f"frame {index} has the shape {image.shape}, unlike the others.")
            return blend_mosaic(image) if is_mosaic else image

        yield Video(frame, np.arange(count) / fps if fps else np.asarray(times))


_Source = tuple[Callable[[int], Any], int, Array | None]


def _cine(path: Path, stack: ExitStack) -> _Source:
    cine = Cine(stack.enter_context(path.open("rb")))
    return cine.frame, len(cine), cine.times


def _tiff(path: Path, stack: ExitStack) -> _Source:
    import tifffile

    tiff = stack.enter_context(tifffile.TiffFile(path))
    first, size = tiff.pages.first, path.stat().st_size
    check_size((first.imagelength, first.imagewidth))
    if first.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(first.compression, "name", first.compression)
        raise InputError(f"its compression, {name}, cannot be read. Save it plain, or with LZW.")
    described: Any = tiff.shaped_metadata[0]["shape"] if tiff.shaped_metadata else ()
    count, last = len(tiff.pages), tiff.pages[-1]
    promised = (tiff.imagej_metadata or {}).get("images", described[0] if len(described) > 2 else 0)
    if first.planarconfig == 2 and count == 1:  # how a stack of three or four frames is often saved
        return first.asarray().__getitem__, first.shape[0], None
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    dangling = any(tiff.filehandle.read(tiff.tiff.offsetsize))
    short = first.ndim == 2 and count < promised
    if dangling or short or last.dataoffsets[-1] + last.databytecounts[-1] > size:
        raise Truncated
    return lambda index: _as_shown(tiff.pages[index]), count, None


def _as_shown(page: Any) -> Array:
    """A TIFF page's tags say what its numbers mean, and which way up it is."""
    from tifffile import PHOTOMETRIC

    image = page.asarray()
    if page.axes == "SYX":
        image = np.moveaxis(image, 0, -1)
    if page.photometric == PHOTOMETRIC.PALETTE:
        image = page.colormap.T[image]
    elif page.photometric == PHOTOMETRIC.MINISWHITE and image.dtype.kind in "ub":
        image = 2**page.bitspersample - 1 - image
    mirrored, turns = _ORIENTATIONS.get(page.tags.valueof("Orientation"), (0, 0))
    return np.rot90(image[:, ::-1] if mirrored else image, turns)


def _npy(path: Path, stack: ExitStack) -> _Source:
    try:
        frames = np.load(path, mmap_mode="r")
    except ValueError as error:
        if "file size" in str(error):
            raise Truncated from None
        raise
    if frames.ndim not in (3, 4) or frames.dtype.kind not in "uifb":
        raise InputError(f"it must hold numbers as (frames, rows, columns), not {frames.shape}.")
    check_size(frames.shape[1:])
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
            check_size(image.size)
            return np.array(image.convert("L") if image.mode in ("P", "LA") else image)

    found = (f for f in path.iterdir() if f.suffix.lower() in _IMAGES and f.name[0] != ".")
    files = sorted(found, key=in_order)
    return read, len(files), None


@contextmanager
def _reading(what: str) -> Iterator[None]:
    """Each library has its own errors for a damaged file."""
    try:
        yield
    except InputError:
        raise
    except PermissionError:
        raise InputError(
            f"{what} cannot be read: permission is denied, or another program has locked the file."
        ) from None
    except Exception as error:
        raise InputError(
            f"{what} cannot be read, and may be damaged or truncated: {describe(error)}"
        ) from None
