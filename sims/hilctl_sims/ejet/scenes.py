"""Random scenes whose volumes are known, to try the vision pipeline on. Lengths are in pixels."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from hilctl.plugin import Array
from hilctl_drivers.vision.video import Video
from hilctl_sims.ejet.renderer import Optics

PIXEL = 1e-6
_FRAME_PERIOD = 50e-6
_JET_RADIUS = 3.0
# The base's radius and the height: contact angles of 90°, 56°, 25° and 115°.
_DROPLETS = [(20.0, 20.0), (30.0, 16.0), (40.0, 9.0), (14.0, 22.0)]


class Known(NamedTuple):
    """A video, the volumes in m³ that hang at first and lie at last, and the landmarks' rows."""

    video: Video
    hanging: float
    droplet: float | None
    outlet: float
    substrate: float | None


def ejection(index: int, seed: int = 0) -> Known:
    """Four frames of a paraboloid, cone or cap, two of a jet, and six of a droplet on a mirror."""
    rng = np.random.default_rng([seed, index])
    rim, length, outlet, floor = rng.uniform([28, 14, 30, 190], [36, 28, 50, 205]).tolist()
    optics = _optics(rng, 240, 200, rng.uniform(70, 130), outlet)
    z = optics.depths / PIXEL
    s = np.clip(z / length, 0, 1)
    meniscus, volume = [
        (rim * np.sqrt(1 - s), np.pi * rim**2 * length / 2),
        (rim * (1 - s), np.pi * rim**2 * length / 3),
        _cap(z, rim, length),
    ][index % 3]
    hanging = np.where(z < 0, rim - rng.choice([0, 0.05, 0.15]) * z, meniscus)
    droplet, lying = _cap(np.abs(floor - outlet - z), *_DROPLETS[index % 4])
    stages = [hanging] * 4 + [np.maximum(hanging + droplet, _JET_RADIUS)] * 2
    frames = [optics.photograph(PIXEL * r, rng) for r in stages + [hanging + droplet] * 6]
    return Known(_video(frames), volume * PIXEL**3, lying * PIXEL**3, outlet, floor)


def hanging_drop(index: int, seed: int = 0) -> Known:
    """One photograph of a drop that is wider than its nozzle, with no substrate.

    It is a sphere, a spheroid or a drop that sags under its weight. Half have a bright middle.
    """
    rng = np.random.default_rng([seed, index])
    rim = float(np.exp(rng.uniform(np.log(8), np.log(60))))
    width = rim * rng.uniform(1.1, 3.0)
    if index % 3 == 2:
        depths, radii = _pendant(rng.uniform(0.1, 0.35), rim / width)
    else:
        angle = np.linspace(np.arcsin(rim / width), np.pi, 2000)
        stretch = rng.uniform(0.8, 1.3) if index % 3 else 1.0
        depths, radii = stretch * (np.cos(angle[0]) - np.cos(angle)), np.sin(angle)
    depths, radii = np.array([depths, radii]) * rim / radii[0]
    outlet, width = 15 + rim * rng.uniform(0.3, 2), radii.max()
    left, right, under = 12 + width * rng.uniform(0, 1, 3)
    rows, columns = round(outlet + depths[-1] + under), round(left + 2 * width + right)
    optics = _optics(rng, rows, columns, left + width, outlet)
    z = optics.depths / PIXEL
    radius = np.where(z < 0, rim - rng.choice([0, 0.05]) * z, np.interp(z, depths, radii, right=0))
    spot = width * rng.uniform(0.05, 0.5) * (index % 2)
    clear = np.sqrt(np.maximum(spot**2 - (z - depths[np.argmax(radii)]) ** 2, 0))
    frame = optics.photograph(PIXEL * radius, rng, PIXEL * np.minimum(clear, 0.6 * radius))
    volume = float(np.pi * np.trapezoid(radii**2, depths))
    return Known(_video([frame]), volume * PIXEL**3, None, outlet, None)


def _optics(
    rng: np.random.Generator, rows: int, columns: int, axis: float, outlet: float
) -> Optics:
    blur, noise, uneven, contrast = rng.uniform([0, 0, 0, 0.7], [2, 0.03, 0.5, 0.95]).tolist()
    bits = int(rng.choice([8, 12, 16]))
    return Optics(rows, columns, PIXEL, axis, outlet, blur, noise, uneven, bits, contrast, noise)


def _video(frames: list[Array]) -> Video:
    return Video(frames.__getitem__, _FRAME_PERIOD * np.arange(len(frames)))


def _cap(z: Array, base: float, height: float) -> tuple[Array, float]:
    """A spherical cap's radius at the distances `z` from its base, and its volume."""
    s = np.clip(z / height, 0, 1)
    volume = np.pi * height * (base**2 / 2 + height**2 / 6)
    return np.sqrt((1 - s) * (base**2 + s * height**2)), volume


def _pendant(bond: float, rim: float) -> tuple[Array, Array]:
    """Depths and radii by the Young–Laplace equation, for a unit radius of curvature at the apex.

    The drop hangs from where it has narrowed to `rim`, or from a little below its neck.
    """

    def along_arc(_: float, state: Array) -> list[float]:
        radius, height, angle = state
        return [np.cos(angle), np.sin(angle), 2 - bond * height - np.sin(angle) / radius]

    arc = np.linspace(0, 5, 2000)
    radius, height, angle = solve_ivp(along_arc, (0, 5), [1e-4, 0, 1e-4], t_eval=arc, rtol=1e-6).y
    steep = angle > np.pi / 2 + 0.2
    ended = np.maximum.accumulate(steep) & (~steep | (radius < rim))
    last = int(np.argmax(ended))
    return height[last] - height[last::-1], radius[last::-1]
