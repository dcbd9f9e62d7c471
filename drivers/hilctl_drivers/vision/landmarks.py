"""The nozzle's outlet and the substrate, from a profile of disk areas.

Positions are in pixels below the top of the image, so row i reaches from i to i + 1.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, optimize

from hilctl.signals.signal import Array
from hilctl_drivers.vision.scene import NoNozzle

_FINE = 8


class Outlet(NamedTuple):
    """Blur carries volume across the outlet. So the fluid is all that lies below `cut`, which is
    higher up, less the `nozzle`'s own volume between the two."""

    row: float
    cut: float
    nozzle: float


def find_outlet(area: Array, blur: float) -> Outlet:
    """Where the nozzle's straight sides end. `area` is of the nozzle and a meniscus at rest.

    Below the outlet, the area of a paraboloid, a spherical cap or a cone is a quadratic in depth.
    """
    radius, z = np.sqrt(np.maximum(area, 0) / np.pi), np.arange(len(area)) + 0.5
    straight = 5 + round(2 * blur)
    while straight < len(area) - 3:
        side = np.polyval(np.polyfit(z[:straight], radius[:straight], 1), z)
        if np.all(side[straight : straight + 3] - radius[straight : straight + 3] > 0.4):
            break
        straight += 1
    else:
        raise NoNozzle("what hangs from the top of the image has no end")
    end = straight + int(np.argmax(np.append(area[straight:], 0) < 0.25 * area[straight - 1]))
    last = min(end + 2, straight + 24 + round(3 * blur), len(area))
    rows = slice(max(min(round(2 * blur), straight - 4), straight - 60), last)
    fine = (np.arange((rows.start - 20) * _FINE, (rows.stop + 20) * _FINE) + 0.5) / _FINE
    spread = np.sqrt(max(blur**2 - 1 / 12, 0.01)) * _FINE

    def misfit(guess: Array) -> Array:
        outlet, rim, taper, slope, curve, step = np.append(guess, 0.0)[:6]
        nozzle, depth = (rim + taper * (fine - outlet)) ** 2, np.maximum(fine - outlet, 0)
        fluid = np.minimum.accumulate(
            np.maximum(rim**2 - step - slope * depth - curve * depth**2, 0)
        )
        below = np.clip((fine - outlet) * _FINE + 0.5, 0, 1)
        squared = ndimage.gaussian_filter1d(nozzle + below * (fluid - nozzle), spread)
        return squared.reshape(-1, _FINE).mean(axis=1)[20:-20] - area[rows] / np.pi

    def fitted(outlet: float, *step: float) -> Any:
        rim = side[straight]
        start = [
            max(outlet, rows.start + 1),
            rim,
            side[1] - side[0],
            0.6 * rim**2 / max(end - straight, 1),
            0,
            *step,
        ]
        lower = [rows.start, 0, -np.inf, 0, -np.inf, 0][: len(start)]
        return optimize.least_squares(misfit, start, bounds=(lower, np.inf), x_scale="jac")

    # A meniscus that is narrower than the nozzle begins with a step. That has to earn its place,
    # since a small step and a higher outlet look alike.
    smooth = min((fitted(straight - back) for back in (0.3, 3.3)), key=lambda fit: fit.cost)
    stepped = fitted(straight, 0.2 * side[straight] ** 2)
    real = stepped.cost < smooth.cost / 3 and stepped.x[5] > 0.1 * stepped.x[1] ** 2
    row, rim, taper = (stepped if real else smooth).x[:3].tolist()
    length = min(3 * blur + 1, row / 2)
    top = rim - taper * length
    nozzle = np.pi * (length * (rim**2 + rim * top + top**2) / 3 - blur**2 * top * taper)
    return Outlet(row, row - length, nozzle)


def find_substrate(area: Array, top: int, blur: float) -> tuple[float, bool]:
    """The plane under the body that begins at row `top`, and whether it reflects that body."""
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
    if len(planes):
        best = planes[np.argmin([asymmetry(plane) for plane in planes])]
        found = optimize.minimize_scalar(asymmetry, bounds=(best - 0.5, best + 0.5))
        if found.fun < 0.03:
            return float(found.x), True
    # With no reflection the body ends abruptly, where its area falls fastest.
    falls = np.maximum(-np.diff(area[top:], append=area[-1]), 0) ** 3
    return float(top + 1 + np.average(np.arange(len(falls)), weights=falls + 1e-30)), False
