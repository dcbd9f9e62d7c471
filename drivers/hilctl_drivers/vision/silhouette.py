"""A frame as a stack of disks, one for each row of pixels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from hilctl.plugin import Array
from hilctl_drivers.vision.scene import Scene

# How much of a pixel must be covered for the silhouette's edge to be sought near it.
_SEEN = 0.3
_MIN_WIDTH = 0.8  # pixels: a row with less in it is empty


class Disks(NamedTuple):
    """By frame and row, in pixels: the disk's area, the row's width, its cover on the axis, and
    how far its middle is to the right of the axis."""

    area: Array
    width: Array
    centre: Array
    offset: Array


def disks(scene: Scene, frames: Sequence[Array]) -> Disks:
    """π r² is π ∫|x| c dx over a row, where c is the share of each pixel that is covered.

    That is linear in the grey values, so it resolves fractions of a pixel, noise averages out, and
    blur along the axis moves volume between rows without losing any.
    """
    covered = np.empty((len(frames), *scene.background.shape), np.float32)
    for image, frame in zip(covered, frames, strict=True):
        flicker = np.float32(scene.empty_grey / (frame[scene.empty].mean() or 1.0))
        np.multiply(frame[:, scene.columns], flicker, out=image)
    np.subtract(scene.background, covered, out=covered)
    covered *= scene.gain
    covered[:, math.ceil(scene.floor) :] = 0.0
    _keep_edges(covered, round(2.5 * scene.blur) + 1)

    x = np.arange(covered.shape[2], dtype=np.float32) + (scene.columns.start - scene.axis)
    on_axis = np.maximum(1 - np.abs(x), 0)
    weights = np.column_stack([np.ones_like(x), x, np.abs(x), on_axis])
    width, moment, squared, centre = np.moveaxis((covered @ weights).astype(float), 2, 0)
    offset = moment / np.maximum(width, 1.0)
    # Blur across the axis adds σ² to r², and a body that is δ off the axis adds δ².
    squared -= (scene.blur**2 + offset**2) * centre
    aside = np.abs(offset) > np.maximum(1.5, width / 4)
    return Disks(np.pi * np.where(aside, (width / 2) ** 2, squared), width, centre, offset)


def gaps(stack: Disks, start: int) -> tuple[Array, Array]:
    """For each frame, the first empty row from `start` on, and the first filled one after that."""
    filled = np.pad(stack.width > _MIN_WIDTH, ((0, 0), (0, 2)))
    filled[:, :start] = filled[:, -1] = True
    end = filled.argmin(axis=1)
    return end, (filled & (np.arange(filled.shape[1]) > end[:, None])).argmax(axis=1)


def _keep_edges(covered: Array, reach: int) -> None:
    """Beyond `reach` of an edge, a pixel is exactly 0 or 1: that shuts out most of the noise, the
    background's error, and the bright spot that a backlit drop has in its middle."""
    seen = covered > _SEEN
    seen[..., 1:] &= seen[..., :-1].copy() | (covered[..., 1:] > 0.7)  # a lone pixel is noise
    count = seen.shape[2]
    left = seen.argmax(axis=2).astype(np.int16)
    right = (count - 1 - seen[..., ::-1].argmax(axis=2)).astype(np.int16)
    absent = ~np.take_along_axis(seen, left[..., None], axis=2)[..., 0]
    left[absent], right[absent] = 2 * count, -count

    def spread(edge: Array, extreme: str) -> Array:
        return getattr(ndimage, f"{extreme}imum_filter1d")(edge, 2 * reach + 1, axis=1)[..., None]

    columns = np.arange(count, dtype=np.int16)
    covered *= (columns >= spread(left, "min") - reach) & (columns <= spread(right, "max") + reach)
    inside = (columns > spread(left, "max") + reach) & (columns < spread(right, "min") - reach)
    np.copyto(covered, 1.0, where=inside)
