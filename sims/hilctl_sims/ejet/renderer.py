"""What a backlit camera would see of an ejection. The shapes and the optics are assumed."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from hilctl.plugin import Array
from hilctl_drivers.vision.video import Video
from hilctl_sims.ejet.automaton import JETTING, STEP, Ejection
from hilctl_sims.ejet.physics import Printer

_FINE = 4  # slices to a row of pixels
_JET_RADIUS = 2.2e-6
_TAPER = 0.06
_SPREADING = 3e-3  # seconds


@dataclass(frozen=True)
class Optics:
    """Positions and blur are in pixels; noise and unevenness are shares of the light.

    `contrast` is the share that ink takes away, and `flicker` the light's deviation among frames.
    """

    rows: int = 384
    columns: int = 256
    pixel_size: float = 0.65e-6
    axis: float = 117.3
    outlet: float = 70.4
    blur: float = 1.2
    noise: float = 0.015
    uneven: float = 0.25
    bits: int = 12
    contrast: float = 0.88
    flicker: float = 0.0

    @property
    def depths(self) -> Array:
        """Of each slice, in metres below the outlet."""
        return ((np.arange(self.rows * _FINE) + 0.5) / _FINE - self.outlet) * self.pixel_size

    def photograph(
        self, radius: Array, rng: np.random.Generator, clear: Array | None = None
    ) -> Array:
        """Of a body of revolution, with a radius in metres at each of `depths`.

        Light passes within the radius `clear`, as it does through the middle of a drop.
        """
        x = np.arange(self.columns, dtype=np.float32) - np.float32(self.axis)

        def within(radius: Array) -> Array:
            r = (radius / self.pixel_size).astype(np.float32)[:, None]
            return np.maximum(np.minimum(x + 0.5, r) - np.maximum(x - 0.5, -r), 0)

        covered = within(radius) if clear is None else within(radius) - within(clear)
        covered = ndimage.gaussian_filter(covered.reshape(self.rows, _FINE, -1).mean(1), self.blur)
        down, across = np.linspace(-1, 1, self.rows)[:, None], np.linspace(-1, 1, self.columns)
        light = 1 - self.uneven * (0.4 * across**2 + 0.3 * down**2 + 0.15 * (across + 1))
        noise = self.noise * rng.standard_normal(covered.shape, "f")
        grey = light * (1 - self.contrast * covered) * rng.normal(1, self.flicker) + noise
        top = 2**self.bits - 1
        return np.clip(np.rint(0.85 * top * grey), 0, top).astype("u1" if top < 256 else "u2")


def film(printer: Printer, ejection: Ejection, times: Array, optics: Optics, seed: int) -> Video:
    """Each frame is rendered when it is asked for."""

    def frame(index: int) -> Array:
        step = int(np.clip(round(times[index] / STEP), 0, len(ejection.h) - 1))
        radius = silhouette(printer, ejection, step, optics.depths)
        return optics.photograph(radius, np.random.default_rng([seed, index]))

    return Video(frame, times)


def silhouette(printer: Printer, ejection: Ejection, step: int, depths: Array) -> Array:
    """The radius at each depth, of shapes that hold the model's volumes."""
    gap, rim = -printer.h_n, printer.outer_radius
    z = gap - np.abs(gap - depths)  # the substrate is a mirror
    length, droplet = -ejection.h[step], ejection.droplet_volume[step]
    radius = np.where(z < 0, rim - _TAPER * z, 0.0)
    hanging, jet = printer.meniscus_volume(-length), 0.0
    if ejection.location[step] == JETTING:
        jet, hanging = _JET_RADIUS, ejection.volume[step] - droplet
        landed = np.flatnonzero(ejection.contiguous[: step + 1])
        if ejection.contiguous[step]:
            length = gap
        elif len(landed):
            # The model does not conserve the volume on the way back, so the picture blends.
            back = (gap - printer.contact - length) / (gap - printer.contact + printer.h_critical)
            hanging += back * (printer.meniscus_volume(printer.h_critical) - hanging)
    inside = (z >= 0) & (z < length)
    s = np.linspace(0.0025, 0.9975, 200)

    def profile(share: Array, power: float) -> Array:
        return np.maximum(rim * (1 - share) ** power, jet)

    def excess(power: float) -> float:
        return float(np.pi * length * np.mean(profile(s, power) ** 2) - hanging)

    power = optimize.brentq(excess, 0.05, 30) if jet and excess(0.05) * excess(30) < 0 else 0.5
    radius[inside] = profile(z[inside] / length, power)
    if droplet > 0:
        age = (step - np.argmax(ejection.contiguous)) * STEP
        angle = np.radians(35 + 55 * np.exp(-age / _SPREADING))
        rise = 1 - np.cos(angle)
        sphere = (3 * droplet / (np.pi * rise**2 * (3 - rise))) ** (1 / 3)
        under_top = np.maximum(z - gap + sphere * rise, 0)
        radius = np.maximum(radius, np.sqrt(under_top * np.maximum(2 * sphere - under_top, 0)))
    return radius
