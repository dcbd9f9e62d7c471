"""What stays the same through a video: the light, the blur, and where the nozzle hangs."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hilctl import InputError
from hilctl.plugin import Array

_SPOT = 0.1  # the share of the ink's darkness that a bright spot lacks, at the least
_SHARED_ROWS = 6.0  # the deviation of the window over which the light keeps its shape


class NoNozzle(InputError):
    def __init__(self, reason: str) -> None:
        super().__init__(
            f"no nozzle is found: {reason}. It must come in from the top, dark against the light."
        )


@dataclass(frozen=True)
class Scene:
    """Within `columns`, the share of a pixel that is covered is (background − grey) · gain.

    `axis` is the nozzle's, and `blur` the standard deviation of an edge, both in pixels. Rows from
    `floor` on are as dark as the ink. `empty` indexes pixels that nothing ever covers.
    """

    columns: slice
    background: Array
    gain: Array
    axis: float
    blur: float
    floor: float
    empty: tuple[Array, Array]
    empty_grey: float

    @classmethod
    def of(cls, frames: Array) -> "Scene":
        """From frames that are spread over the video."""
        if min(frames.shape[1:]) < 16 or not np.isfinite(frames).all():
            raise InputError("a frame needs at least 16 by 16 pixels, all finite.")
        mean = frames.mean(axis=0, dtype=np.float32)
        darkest = ndimage.uniform_filter(frames.min(axis=0).astype(np.float32), 3)
        smooth = ndimage.uniform_filter(mean, 5)
        rough = _lit(smooth)
        axis, half_width, depth = _nozzle(mean, rough)
        # A substrate that reflects nothing is as dark as the nozzle from side to side. A wide drop
        # leaves the sides lit.
        light = np.maximum(np.percentile(mean, 80, axis=1), mean[:, [0, -1]].min(axis=1))
        floor = _floor(light - (1 - depth) * rough[:6, round(axis)].mean())
        _check_sides(smooth[: max(int(floor) - 5, 1)], depth, axis, half_width)

        def blur_of(background: Array) -> float:
            covered = (background - mean)[:6] / (background[:6] * depth)
            near = np.abs(np.abs(np.arange(mean.shape[1]) - axis) - half_width) < half_width
            # Across a Gaussian edge, c (1 − c) sums to σ / √π.
            spread = np.median((covered * (1 - covered) * near).sum(axis=1)) / 2 * np.sqrt(np.pi)
            return float(np.clip(spread, 0.3, 6.0))

        # The least of many noisy frames lies below the background, by much the same everywhere.
        shade = rough - darkest
        swept = shade - np.median(shade[smooth >= (1 - depth / 2) * rough]) > 0.3 * depth * rough
        swept[math.ceil(floor) :] = False
        reach = round(3 * blur_of(rough)) + 3
        moved = ndimage.uniform_filter(frames.max(axis=0).astype(np.float32), 3) - darkest
        fluid = _fluid(swept, moved > 0.5 * depth * rough, axis, half_width)
        hidden = ndimage.maximum_filter(swept | fluid, 2 * reach + 1)
        if hidden[: int(floor)].all():
            raise InputError("the nozzle and the fluid fill the image, and leave no background.")
        background = _fill(mean, hidden)

        used = np.flatnonzero(fluid.any(axis=0))
        columns = slice(max(used[0] - reach, 0), used[-1] + reach + 1)
        ratio = _ink(frames[:, :, columns], background[:, columns], depth, reach - 2)
        gain = 1 / np.maximum(background * (1 - ratio[:, None]), 0.02 * depth * background.max())
        gain[ndimage.maximum_filter(swept & ~fluid, 2 * reach - 1) & ~fluid] = 0.0  # dust

        clear = ~hidden
        clear[int(floor) :] = False
        rows, others = (index[:: len(index) // 1500 + 1] for index in np.nonzero(clear))
        blur = _edge_blur((background - mean)[:6] * gain[:6], reach)
        empty_grey = float(mean[rows, others].mean())
        background, gain = (a[:, columns].astype(np.float32) for a in (background, gain))
        return cls(columns, background, gain, axis, blur, floor, (rows, others), empty_grey)


def _lit(image: Array) -> Array:
    """The image with whatever has brighter pixels on both sides filled in: a rough background."""
    from_left, from_right = (np.maximum.accumulate(a, axis=-1) for a in (image, image[..., ::-1]))
    return np.minimum(from_left, from_right[..., ::-1])


def _check_sides(image: Array, depth: float, axis: float, half_width: float) -> None:
    """`image` ends just above any floor, which a drop that spans the image looks like."""
    labels = ndimage.label(image < (1 - 0.75 * depth) * image.max(axis=1, keepdims=True))[0]
    nozzle = labels[0, max(round(axis - half_width), 0) : round(axis + half_width) + 1]
    body = np.isin(labels, nozzle[nozzle > 0])
    if body[:, [0, -1]].any() or body[-1].mean() > 0.85:
        raise InputError("the fluid runs out of the side of the image, so it cannot be measured.")


def _fluid(swept: Array, moved: Array, axis: float, half_width: float) -> Array:
    """Where the nozzle or fluid ever is, with any bright spot inside it. The rest of what is dark
    is dust or lettering, which neither crosses the axis nor moves under the nozzle."""
    bodies = ndimage.maximum_filter(swept, 3)
    corridor = slice(max(round(axis - half_width), 0), round(axis + half_width) + 1)
    bodies[0, corridor] = True  # joins the walls of a glass nozzle
    labels = ndimage.label(bodies)[0]
    kept = np.union1d(labels[:, round(axis)], labels[:, corridor][moved[:, corridor]])
    return ndimage.binary_fill_holes(np.isin(labels, kept[kept > 0]))


def _nozzle(mean: Array, rough: Array) -> tuple[float, float, float]:
    """Its axis and half width at the top, and the share of the light that it takes away."""
    top, lit = mean[:6], rough[:6].mean(axis=0)
    shade = 1 - top.mean(axis=0) / np.maximum(lit, 1e-30)
    noise = np.median(np.abs(np.diff(shade)))
    if lit.min() <= 0 or shade.max() < max(0.12, 8 * noise):
        raise NoNozzle("nothing dark crosses the top of the image")
    labels = ndimage.label(shade > shade.max() / 2)[0]
    inside = np.flatnonzero(labels == np.argmax(np.bincount(labels)[1:]) + 1)
    depth = float(np.median(shade[inside]))
    # Glass lets light through along its middle and steel glints, which leaves dark strips.
    dark = np.flatnonzero(labels)
    groups = np.split(dark, np.flatnonzero(np.diff(dark) > 2.5 * len(inside)) + 1)
    first, last = next(group for group in groups if inside[0] in group)[[0, -1]]
    if first < 2 or last > len(shade) - 3 or last - first < 5:
        raise NoNozzle("what crosses the top of the image is too thin, or is cut off at the side")
    margin = min(8, (last - first) // 2)
    edges = [shade[max(edge - margin, 0) : edge + margin + 1] / depth for edge in (first, last)]
    if any(np.ptp(edge) < 0.6 for edge in edges) or labels.max() > 4:
        raise NoNozzle("what crosses the top of the image has no sharp, straight sides")
    left = first + margin + 0.5 - edges[0].sum()
    right = last - margin - 0.5 + edges[1].sum()
    return float(left + right) / 2, float(right - left) / 2, depth


def _floor(light: Array) -> float:
    """Where the light has fallen halfway to that of a dark substrate, if there is one."""
    if not (dark := int(np.argmax(light < 0.25 * light[0]))):
        return float(len(light))
    edge = light[max(dark - 10, 0) : dark + 6]
    return max(dark - 10, 0) + float(np.sum((edge - edge[-1]) / (edge[0] - edge[-1])))


def _fill(mean: Array, hidden: Array) -> Array:
    """The background, as a polynomial along each row.

    Each row has its own level, since a horizon may part it from the next. Its shape is shared with
    its neighbours, since a wide drop leaves too few pixels for each to find its own.
    """
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, mean.shape[1]), 4)
    seen, scale = (~hidden).astype(float), mean.max()
    products = (powers[:, :, None] * powers[:, None, :]).reshape(len(powers), -1)
    normal, moments = (seen @ products).reshape(-1, 5, 5), (seen * mean / scale) @ powers
    shape = np.eye(5)[[0] * len(mean)]

    def level_of(shape: Array) -> Array:
        squares = np.einsum("ri,rij,rj->r", shape, normal, shape)
        known = np.flatnonzero(squares)
        levels = np.sum(shape * moments, axis=1)[known] / squares[known]
        return np.interp(np.arange(len(mean)), known, levels)[:, None]

    # First one shape serves the whole image. Then it only steadies those of the neighbourhoods.
    for local in [0.0] * 8 + [0.95] * 3:
        level = level_of(shape)[..., None]
        left, right = (
            (1 - local) * sums.mean(axis=0)
            + local * ndimage.gaussian_filter1d(sums, _SHARED_ROWS, axis=0)
            for sums in (level**2 * normal, level * moments[..., None])
        )
        shape = np.linalg.solve(left + np.diag([1e-9, 1e-5, 1e-4, 2e-3, 5e-3]), right)[..., 0]
    return (scale * np.maximum(level_of(shape) * shape @ powers.T, 1e-6)).astype(np.float32)


def _ink(frames: Array, background: Array, depth: float, margin: int) -> Array:
    """For each row, the grey deep inside the silhouette over the background's.

    The nozzle, the ink and its reflection need not be equally dark.
    """
    ratio = frames[:: len(frames) // 12 + 1] / background
    size = (1, 2 * margin + 1, 2 * margin + 1)
    # A bright spot has darker pixels on both sides.
    shade = -ndimage.uniform_filter(ratio, (1, 3, 3))
    inked = (ratio < 1 - depth / 3) & (_lit(shade) - shade < _SPOT * depth)
    deep = ndimage.minimum_filter(inked.view(np.uint8), size).view(bool)
    counts = deep.sum(axis=(0, 2))
    if not len(rows := np.flatnonzero(counts >= 8)):
        return np.full(len(background), 1 - depth)
    found = np.where(deep, ratio, 0).sum(axis=(0, 2))[rows] / counts[rows]
    return np.interp(np.arange(len(background)), rows, ndimage.median_filter(found, 7))


def _edge_blur(covered: Array, reach: int) -> float:
    solid = np.flatnonzero(covered.mean(axis=0) > 0.5)
    if not len(solid):
        raise NoNozzle("what crosses the top of the image is no darker than its surroundings")
    edges = [covered[:, max(edge - reach, 0) : edge + reach + 1] for edge in solid[[0, -1]]]
    spread = np.mean([np.median((c * (1 - c)).sum(axis=1)) for c in edges]) * np.sqrt(np.pi)
    return float(np.clip(spread, 0.29, 6.0))
