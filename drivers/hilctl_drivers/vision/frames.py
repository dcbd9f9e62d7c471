"""What holds for the frames of every format: their limits, and a colour sensor's mosaic."""

import numpy as np

from hilctl import InputError
from hilctl.plugin import Array

MAX_FRAMES = 1_000_000
MAX_PIXELS = 4096 * 4096
# In a mosaic, one pixel of every four outshines its surroundings by this factor, nearly everywhere.
_MOSAIC_CONTRAST, _MOSAIC_SHARE, _MOSAIC_CELLS = 1.02, 0.9, 64


class Truncated(InputError):
    """The file ends before its last frame does."""

    def __init__(
        self, message: str = "it is truncated: the file ends before its last frame does."
    ) -> None:
        super().__init__(message)


def check_count(count: int) -> None:
    if not 1 <= count <= MAX_FRAMES:
        raise InputError(f"a video has 1 to {MAX_FRAMES:,} frames, and this has {count:,}.")


def check_size(shape: tuple[int, ...]) -> None:
    if shape[0] * shape[1] > MAX_PIXELS:
        raise InputError(f"a frame is limited to {MAX_PIXELS:,} pixels.")


def blend_mosaic(image: Array) -> Array:
    """Grey from a Bayer mosaic: weights of 1, 2, 1 each way give every pixel (R + 2G + B) / 4."""
    padded = np.pad(image.astype("f4"), 1, mode="reflect")
    down = padded[:-2] + 2 * padded[1:-1] + padded[2:]
    return (down[:, :-2] + 2 * down[:, 1:-1] + down[:, 2:]) / 16


def shows_mosaic(image: Array) -> bool:
    """Most formats do not say that they hold a mosaic, but it shows in the lit part of a frame."""
    if image.size < 4 * _MOSAIC_CELLS or not np.isfinite(image).all():
        return False
    grey = blend_mosaic(image)
    lit, bright = grey > max(grey.mean(), 0), image > _MOSAIC_CONTRAST * grey
    sites = (bright[i::2, j::2][lit[i::2, j::2]] for i in (0, 1) for j in (0, 1))
    return any(len(site) >= _MOSAIC_CELLS and site.mean() > _MOSAIC_SHARE for site in sites)
