"""The substrate, from what lies on it. Positions are in pixels below the top of the image.

A free drop is as symmetric as a droplet with its reflection. So a plane counts only on evidence: a
flat base, a corner where the droplet meets its reflection, or a body that arrives and then stays.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from hilctl.plugin import Array
from hilctl_drivers.vision.scene import Scene
from hilctl_drivers.vision.silhouette import Disks, gaps

_MIN_BODY = 50.0  # cubic pixels
_AT_REST = 1.0  # pixels that a plane may differ by from one frame to another


class Plane(NamedTuple):
    """It is `evident` if a free or hanging drop could not have the shape that it was found from."""

    row: float
    mirrored: bool
    evident: bool


def find_substrate(scene: Scene, sample: Disks, outlet: int) -> Plane | None:
    """From the last frame in which something may lie on it."""
    rows = sample.area.shape[1]
    if scene.floor < rows:
        return Plane(scene.floor, mirrored=False, evident=True)
    ends, starts = gaps(sample, outlet)
    apart = np.array([area[start:].sum() for area, start in zip(sample.area, starts, strict=True)])
    bodies = []  # each frame's, with the row at which it begins
    for index, (area, end, start) in enumerate(zip(sample.area, ends, starts, strict=True)):
        top = int(end + start) // 2 if apart[index] > _MIN_BODY else _neck(area, outlet, end)
        bodies += [] if top is None else [(index, top)]
    if not bodies:
        return None
    last, top = bodies[-1]
    plane = _plane(sample.area[last], top, scene.blur)
    if len(bodies) == 1 or apart[last] <= _MIN_BODY:
        return plane
    earlier, top = bodies[min(len(bodies) // 2, len(bodies) - 2)]
    before = _plane(sample.area[earlier], top, scene.blur)
    if abs(plane.row - before.row) < _AT_REST:
        arrived = abs(apart[0] / apart[last] - 1) > 0.1
        return plane._replace(evident=plane.evident or arrived)
    falling = apart[earlier] > _MIN_BODY and before.mirrored == plane.mirrored
    return plane._replace(evident=plane.evident and not falling)


def _neck(area: Array, outlet: int, end: int) -> int | None:
    """What hangs from the nozzle may stand on the substrate if it widens again below a neck."""
    hanging = area[outlet:end]
    widening = hanging - 3 * np.minimum.accumulate(hanging)
    if widening.max(initial=0) <= 0.02 * area[outlet - 1]:
        return None
    return outlet + int(np.argmin(hanging[: np.argmax(widening) + 1]))


def _plane(area: Array, top: int, blur: float) -> Plane:
    """The likeliest plane under the body that begins at row `top`."""
    if (mirror := _symmetry(area, top, blur)) is not None:
        return Plane(mirror, True, _has_corner(area, top, mirror))
    # With no reflection the body ends abruptly, where its area falls fastest.
    falls = np.maximum(-np.diff(area[top:], append=area[-1]), 0) ** 3
    base = float(top + 1 + np.average(np.arange(len(falls)), weights=falls + 1e-30))
    rows = base + (1.5 * blur + 1) * np.array([-3, -1, 1])
    before, across = -np.diff(np.interp(rows, np.arange(len(area)) + 0.5, area))
    return Plane(base, False, bool(across - max(2 * before, 0) > 0.2 * area[top:].max()))


def _symmetry(area: Array, top: int, blur: float) -> float | None:
    z = np.arange(len(area)) + 0.5
    solid = np.flatnonzero(area[top:] > 0.03 * area[top:].max()) + top
    first, bottom = solid[0], solid[-1] + 1

    def asymmetry(plane: float) -> float:
        span = min(
            z[-1] - plane, max(bottom - plane, min(plane - first, 10)) + 2 * blur, plane - top
        )
        distances = np.linspace(0, span, 60)
        above, below = (np.interp(plane + side * distances, z, area) for side in (-1, 1))
        # Against the variation, since a cylinder is symmetric about any plane.
        return float(np.mean((above - below) ** 2) / (np.var([above, below]) + 1e-9))

    planes = np.arange(first + 1, min(bottom - 1, len(area) - 2), 0.5)
    planes = planes[np.interp(planes, z, area) > 0.2 * area[top:].max()]
    if not len(planes):
        return None
    best = planes[np.argmin([asymmetry(plane) for plane in planes])]
    found = optimize.minimize_scalar(asymmetry, bounds=(best - 0.5, best + 0.5))
    return float(found.x) if found.fun < 0.03 else None


def _has_corner(area: Array, top: int, plane: float) -> bool:
    """Whether the body is a lens, or has a waist, at its plane of symmetry."""
    heights = np.arange(0, plane - top, 0.1)
    profile = np.interp(plane - heights, np.arange(len(area)) + 0.5, area)
    shoulder, crown = (heights[np.argmax(profile < share * profile[0])] for share in (0.75, 0.25))
    # A sphere's crown is 0.87 radii up, and any ellipsoid's shoulder is 0.58 of the way there.
    lens = 0 < crown < 0.7 * np.sqrt(profile[0] / np.pi) and shoulder < 0.53 * crown
    waist = profile[0] < 0.9 * profile[heights <= (crown or np.inf)].max()
    return bool(lens or waist)
