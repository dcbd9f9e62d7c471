"""The nozzle's outlet, from a profile of disk areas.

Positions are in pixels below the top of the image, so row i reaches from i to i + 1.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, optimize

from hilctl import InputError
from hilctl.plugin import Array

ACCURACY = 0.03  # of a volume, beyond which the user is warned
_FINE = 8  # slices to a row
_PAD = 20  # rows beside the fitted ones that blur into them
_MAX_FLARE = 0.1  # pixels of radius a row: what widens faster is no nozzle
_RULED_OUT = 7.0  # the rise in χ² at which a rival outlet is dismissed
_SOLVER: dict[str, Any] = {"x_scale": "jac", "ftol": 1e-5, "max_nfev": 40}


class NoOutlet(InputError):
    def __init__(self, reason: str) -> None:
        super().__init__(
            f"no outlet is found, so nothing is measured: {reason}. Show more of the nozzle and "
            "its end, or give the outlet's row with --outlet."
        )


class Outlet(NamedTuple):
    """Blur carries volume across the outlet. So the fluid is all that lies below `cut`, which is
    higher up, less the `nozzle`'s own volume between the two.

    It is `doubtful` if the image also fits a row that changes the volume by `ACCURACY`.
    """

    row: float
    cut: float
    nozzle: float
    doubtful: bool = False


class _Fit(NamedTuple):
    """Above `row`, the radius is rim + taper · (z − row). `fluid` is as in `_Corner.misfit`."""

    squares: float
    row: float
    rim: float
    taper: float
    fluid: list[float]


def find_outlet(area: Array, blur: float) -> Outlet:
    """Where the straight sides end. `area` is of the nozzle and of what hangs from it at rest."""
    straight, side = _straight_sides(area, blur)
    if side[0] > _MAX_FLARE or straight < 5 + 2 * blur:
        raise NoOutlet("what hangs from the top of the image has no nozzle's straight sides")
    if straight > len(area) - 3 or np.polyval(side, straight) < 2 + blur:
        raise NoOutlet("the straight sides have no end within the image")
    corner = _Corner(area, blur, straight, side)
    best, *others = corner.fits()
    if corner.without_nozzle() < 2 * best.squares:
        raise NoOutlet("the outline is one smooth curve, with no corner between nozzle and fluid")
    outlet = _cut_above(best.row, best.rim, best.taper, blur)
    below = np.clip(np.arange(corner.tip) + 1 - outlet.cut, 0, 1)
    volume = area[: corner.tip] @ below - outlet.nozzle
    shift = ACCURACY * volume / (np.pi * best.rim**2)
    return outlet._replace(doubtful=corner.allows(best, others, shift))


def given_outlet(area: Array, blur: float, row: float) -> Outlet:
    """The outlet at the user's row, allowing for blur if the sides are straight down to it."""
    if area[max(int(row - 2 * blur) - 2, 0)] < np.pi:
        raise InputError(f"the outlet's row, {row:g}, is below the nozzle and what hangs from it.")
    straight, _ = _straight_sides(area, blur)
    sharp = int(min(row, straight) - 2.5 * blur)
    if sharp < 8 or row > straight + 2 * blur + 1:
        return Outlet(row, row, 0.0)
    rows = np.arange(max(sharp - 40, 0), sharp)
    taper, rim = np.polyfit(rows + 0.5 - row, _radius(area[rows]), 1).tolist()
    return _cut_above(row, rim, taper, blur)


def _radius(area: Array) -> Array:
    return np.sqrt(np.maximum(area, 0) / np.pi)


def _cut_above(row: float, rim: float, taper: float, blur: float) -> Outlet:
    length = min(3 * blur + 1, row / 2)
    top = rim - taper * length
    nozzle = np.pi * (length * (rim**2 + rim * top + top**2) / 3 - blur**2 * top * taper)
    return Outlet(row, row - length, nozzle)


def _straight_sides(area: Array, blur: float) -> tuple[int, Array]:
    """The most rows from the top whose radius is a line, and that line's slope and intercept."""
    radius = _radius(area)
    radius = radius[: max(int(np.argmin(np.append(radius, 0) > 1)), 4)]
    noise = np.median(np.abs(np.diff(radius, 2))) / 1.65
    least = max(0.25, 3 * noise, 0.006 * radius[0])
    # A rough nozzle strays from its line too, but only the fluid goes on to leave it far behind.
    for tolerance in least * 1.5 ** np.arange(5):
        count, side = _longest_line(radius, tolerance, blur)
        rim = abs(float(np.polyval(side, count)))
        rows = np.arange(count, min(count + 10 + round(1.5 * rim), len(area)))
        departure = np.abs(_radius(area[rows]) - np.polyval(side, rows + 0.5))
        if departure.max(initial=0) > max(1.0, 0.1 * rim):
            return count, side
    return len(area), side


def _longest_line(radius: Array, tolerance: float, blur: float) -> tuple[int, Array]:
    """Going on past the first row that strays passes over noise and dirt."""
    z = np.arange(len(radius)) + 0.5
    found = 3, np.array([0.0, radius[0]])
    for count in range(4, len(radius) + 1):
        side = np.polyfit(z[:count], radius[:count], 1)
        near = np.abs(np.polyval(side, z[:count]) - radius[:count]) < tolerance
        if near[-2:].all() and near.mean() >= 0.85:
            found = count, side
        elif count > 2 * found[0] + 10 * blur + 10:
            break
    return found


class _Corner:
    """Fits of a nozzle and its fluid to the rows around the end of the straight sides.

    Below the outlet, the area of a paraboloid, a sphere or a cone is a quadratic in depth, and that
    of a pendant drop is nearly so. It may rise or fall.
    """

    def __init__(self, area: Array, blur: float, straight: int, side: Array) -> None:
        self._straight, self._taper = straight, float(side[0])
        self._rim = float(np.polyval(side, straight))
        rest = np.append(area[straight:], 0) / (np.pi * self._rim**2)
        narrow, self.tip = (straight + int(np.argmax(rest < share)) for share in (0.1, 0.002))
        reach = max(10, round(self._rim))
        first = max(min(round(2 * blur), straight - 4), straight - max(2 * reach, 60))
        last = min(narrow + 2, straight + reach + round(3 * blur), len(area))
        self._z, self._seen = np.arange(first, last) + 0.5, area[first:last] / np.pi
        self._fine = (np.arange((first - _PAD) * _FINE, (last + _PAD) * _FINE) + 0.5) / _FINE
        self._spread = np.sqrt(max(blur**2 - 1 / 12, 0.01)) * _FINE
        # Noise in r² grows with r.
        self._weights = 1 / np.maximum(_radius(area[first:last]), self._rim)

    def misfit(
        self, row: float, rim: float, taper: float, slope: float, curve: float, step: float = 0.0
    ) -> Array:
        depth = self._fine - row
        nozzle = (rim + taper * depth) ** 2
        fluid = np.maximum(rim**2 - step + slope * depth + curve * depth**2, 0)
        fluid[self._fine > self.tip] = 0.0
        below = np.clip(depth * _FINE + 0.5, 0, 1)
        squared = ndimage.gaussian_filter1d(nozzle + below * (fluid - nozzle), self._spread)
        return (squared.reshape(-1, _FINE).mean(axis=1)[_PAD:-_PAD] - self._seen) * self._weights

    def fits(self) -> list[_Fit]:
        """From several starts, with the best first."""
        smooth = [self._fit(row, *self._start(row)) for row in (self._guess(), self._straight)]
        # A sphere that nearly touches the line of the sides crosses it twice, and either may be it.
        _, row, rim, taper, (slope, curve) = min(smooth)
        if curve < 0 and abs(depth := (2 * rim * taper - slope) / (curve - taper**2)) < rim / 2:
            crossing = row + depth, rim + taper * depth, taper, slope + 2 * curve * depth, curve
            smooth.append(self._fit(*crossing))
        smooth.sort()
        # A meniscus that is narrower than the nozzle begins with a step. That has to earn its
        # place, since a small step and a higher outlet look alike.
        row = self._straight + 0.5
        stepped = self._fit(row, *self._start(row), 0.2 * self._rim**2)
        real = stepped.squares < smooth[0].squares / 3 and stepped.fluid[2] > 0.1 * stepped.rim**2
        return [stepped] if real else smooth

    def allows(self, best: _Fit, others: list[_Fit], shift: float) -> bool:
        """Whether an outlet that is `shift` or more from the best fits nearly as well."""
        rivals = [fit.squares for fit in others if abs(fit.row - best.row) > shift]
        for row in (best.row - shift, best.row + shift):
            start = [best.rim, best.taper, *best.fluid]
            held = optimize.least_squares(
                lambda x, row: self.misfit(row, *x), start, args=[row], **_SOLVER
            )
            rivals.append(2 * held.cost)
        variance = best.squares / max(len(self._z) - 6, 1)
        return min(rivals) - best.squares < _RULED_OUT * variance

    def without_nozzle(self) -> float:
        """The sum of squares that is left if all the rows are of one drop."""
        above = self._fine[0] - 1
        curve, slope, level = np.polyfit(self._z - above, self._seen, 2)
        found = optimize.least_squares(
            lambda x: self.misfit(above, 0.0, 0.0, *x), [slope, curve, -level], **_SOLVER
        )
        return float(2 * found.cost)

    def _fit(self, *start: float) -> _Fit:
        found = optimize.least_squares(lambda x: self.misfit(*x), start, **_SOLVER)
        row, rim, taper, *fluid = found.x.tolist()
        inside = self._z[0] < row < self._z[-1] + 1
        return _Fit(2 * found.cost if inside else np.inf, row, rim, taper, fluid)

    def _sharp(self, row: float) -> tuple[float, Array]:
        """Without blur the fit is linear: its sum of squares, and its coefficients."""
        depth = self._z - row
        above, below = np.minimum(depth, 0), np.maximum(depth, 0)
        basis = np.column_stack([np.ones_like(depth), above, below, below**2])
        target = self._seen - (self._taper * above) ** 2
        coefficients = np.linalg.lstsq(basis, target)[0]
        return float(np.sum((basis @ coefficients - target) ** 2)), coefficients

    def _guess(self) -> float:
        rows = self._z[1:-1]
        return float(min(rows[rows < self._straight + 4], key=lambda row: self._sharp(row)[0]))

    def _start(self, row: float) -> list[float]:
        rim = self._rim + self._taper * (row - self._straight)
        return [rim, self._taper, *self._sharp(row)[1][2:]]
