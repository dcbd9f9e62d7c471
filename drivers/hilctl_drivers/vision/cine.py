"""Vision Research's .cine format, as the Phantom cameras save it."""

import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from hilctl import InputError
from hilctl.plugin import Array
from hilctl_drivers.vision.frames import Truncated, blend_mosaic, check_count, check_size

# The header's Compression.
_JPEG, _MOSAIC = 1, 2
# The bits of a packed pixel, by the bitmap's biCompression.
_PACKED_BITS = {256: 10, 1024: 12}
# Where the set-up's fields are. Older software saves a shorter set-up, without the later ones.
_LENGTH, _FLIP_H, _FLIP_V, _ROTATE = 142, 756, 760, 884
_TIME_STAMPS = 1002
_TICKS_PER_SECOND = 2**32
_SAMPLE_BYTES = 2**18


class _Header(NamedTuple):
    compression: int
    frames: int
    bitmap_at: int
    setup_at: int
    table_at: int
    trigger: int


class Cine:
    """Its frames are linear in the light, and lie as the camera's software shows them."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._header = header = _header(file)
        if header.compression == _JPEG:
            raise InputError("it is a JPEG-compressed .cine. Save the recording as Cine Raw.")
        check_count(header.frames)
        columns, rows, bits, packing = _fields(file, header.bitmap_at, "<4xII2xHI")
        check_size((rows, columns))
        self._shape, self._packed = (rows, columns), packing in _PACKED_BITS
        known = self._packed or (packing == 0 and bits in (8, 16, 24, 48))
        if not known or header.compression > _MOSAIC or not rows * columns:
            raise InputError(
                f"its kind of image is unknown: {columns}×{rows} pixels of {bits} bits, with "
                f"Compression {header.compression} and biCompression {packing}."
            )
        self._bits = _PACKED_BITS.get(packing, bits)
        self._starts = np.frombuffer(_read(file, header.table_at, 8 * header.frames), "<i8")
        _image(file, int(self._starts[-1]))
        # Some software packs the pixels and does not say so in biCompression.
        stored = 8 * _image(file, int(self._starts[0]))[1] / (rows * columns)
        if bits == 16 and stored in _PACKED_BITS.values():
            self._bits, self._packed = int(stored), True
        self._linear = _linear_levels() if self._bits == 10 else None

        [length] = _fields(file, header.setup_at + _LENGTH, "<H")
        self._flip_h, self._flip_v, self._degrees = (
            _fields(file, header.setup_at + at, "<i")[0] if at + 4 <= length else 0
            for at in (_FLIP_H, _FLIP_V, _ROTATE)
        )
        if self._degrees % 90:
            raise InputError(f"it is to be shown turned by {self._degrees}°, not by a right angle.")
        self.times = self._times(header.setup_at + length)

    def __len__(self) -> int:
        return self._header.frames

    def frame(self, index: int) -> Array:
        data = _read(self._file, *_image(self._file, int(self._starts[index])))
        if 8 * len(data) < self._shape[0] * self._shape[1] * self._bits:
            raise InputError(f"it is damaged: frame {index} has fewer pixels than the header says.")
        # Packed rows run from the top down, and plain ones from the bottom up.
        image = self._unpacked(data) if self._packed else self._plain(data)[::-1]
        if self._linear is not None:
            image = self._linear[image]
        if self._header.compression == _MOSAIC:
            image = blend_mosaic(image)
        image = image[:: -1 if self._flip_v else 1, :: -1 if self._flip_h else 1]
        return np.rot90(image, self._degrees // 90)

    def _plain(self, data: bytes) -> Array:
        rows, columns = self._shape
        colours = 3 if self._bits in (24, 48) else 1
        values = np.frombuffer(data, f"<u{self._bits // colours // 8}")
        # A row may be padded to a multiple of four bytes.
        image = values[: len(values) // rows * rows].reshape(rows, -1)[:, : columns * colours]
        return image.reshape(rows, columns, 3) if colours == 3 else image

    def _unpacked(self, data: bytes) -> Array:
        """A stream of bits, the highest first, in which each pixel lies across two bytes."""
        bits, count = self._bits, self._shape[0] * self._shape[1]
        stream, pixels = np.frombuffer(data, "u1").astype("u2"), np.empty(count, "u2")
        # Four pixels fill a whole number of bytes, after which the pattern repeats.
        for phase in range(4):
            byte, skipped = divmod(phase * bits, 8)
            high, low = (stream[byte + i :: bits // 2][: len(pixels[phase::4])] for i in (0, 1))
            pixels[phase::4] = (high << 8 | low) >> (16 - skipped - bits) & (2**bits - 1)
        return pixels.reshape(self._shape)

    def _times(self, blocks_at: int) -> Array | None:
        """The stamps, not the frame rate: a file may hold only every nth frame of its recording."""
        for kind, at, size in self._blocks(blocks_at):
            if kind == _TIME_STAMPS and size >= 8 * len(self):
                stamps = np.frombuffer(_read(self._file, at, 8 * len(self)), "<u8")
                return (stamps - np.uint64(self._header.trigger)).view("i8") / _TICKS_PER_SECOND
        return None

    def _blocks(self, at: int) -> Iterator[tuple[int, int, int]]:
        """The kind, start and size of each tagged block's contents."""
        while at + 8 <= self._header.table_at:
            size, kind = _fields(self._file, at, "<IH")
            if size < 8:
                return
            yield kind, at + 8, size - 8
            at += size


class Fingerprint(NamedTuple):
    """What tells recordings apart: the trigger's time, and checksums of the first and last frames.

    A part is None if it is not in the file yet.
    """

    trigger: int | None = None
    first: int | None = None
    last: int | None = None


def fingerprint(path: Path) -> Fingerprint:
    parts = []
    # On Windows, a file that is being saved may refuse to be opened.
    with suppress(OSError, InputError), path.open("rb") as file:
        header = _header(file)
        parts.append(header.trigger)
        for index in (0, header.frames - 1):
            at, size = _image(file, *_fields(file, header.table_at + 8 * index, "<q"))
            parts.append(zlib.crc32(_read(file, at, min(size, _SAMPLE_BYTES))))
    return Fingerprint(*parts)


def _header(file: BinaryIO) -> _Header:
    if _read(file, 0, 2) != b"CI":
        raise InputError("it is not a .cine file, or has lost its beginning.")
    return _Header(*_fields(file, 0, "<4xH14x4IQ"))


def _image(file: BinaryIO, start: int) -> tuple[int, int]:
    """The start and size of the pixels. They follow an annotation, which ends with their size."""
    [annotation] = _fields(file, start, "<I") if start > 0 else [0]
    if annotation < 8:
        raise Truncated("it is incomplete: it has room for frames that were not written.")
    [size] = _fields(file, start + annotation - 4, "<I")
    _require(file, start + annotation + size)
    return start + annotation, size


def _fields(file: BinaryIO, at: int, layout: str) -> tuple[int, ...]:
    return struct.unpack(layout, _read(file, at, struct.calcsize(layout)))


def _read(file: BinaryIO, at: int, size: int) -> bytes:
    _require(file, at + size)
    file.seek(at)
    return file.read(size)


def _require(file: BinaryIO, end: int) -> None:
    if end > os.fstat(file.fileno()).st_size:
        raise Truncated


def _linear_levels() -> Array:
    """The 12 linear bits for each companded code. The table is under the LGPL, so it's an extra."""
    try:
        from pycine.linLUT import linLUT
    except ImportError:
        raise InputError(
            "it is a packed 10-bit .cine, whose companded grey levels need the table in "
            'pycine-lite. Install the extra with `pip install "hilctl[cine]"`, or save the '
            "recording unpacked."
        ) from None
    return np.asarray(linLUT, "u2")
