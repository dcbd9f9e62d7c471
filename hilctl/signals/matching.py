"""Finding a known signal in a longer recording, to a fraction of a sample.

A place is a time, counted in the known signal's samples from the recording's first sample.
`step` is the recording's sample period in the same measure.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hilctl.signals.signal import Array

_ZOOMS = 9  # each is four times finer, which ends at 4e-6 of a sample
_DIGITS = 2e-5  # of the largest value: what five digits in a file leave
_QUIET_SAMPLES = 12  # fewer say too little about the noise
_COLOUR = 5.0  # how far all the noise may exceed its part that changes from sample to sample
_RMS_MARGIN, _LOCAL_MARGIN = 1.6, 4.0  # in multiples of the noise


@dataclass(frozen=True)
class Match:
    """`difference` and `noise` are RMS values, and `doubt` is the place's standard deviation."""

    place: float
    difference: float
    noise: float
    doubt: float
    agrees: bool


def rough_places(recorded: Array, step: float, known: Array) -> list[tuple[float, float]]:
    """The mean square difference and the place of each local best fit, the best first."""
    from scipy.signal import correlate

    centre, last = known.mean(), len(known) - 1
    phases = int(np.ceil(2 * step))  # so that the places are at most half a sample apart
    count = min(max(int(last / step), 1), len(recorded))
    values = recorded - centre
    energy = np.concatenate([[0], np.cumsum(values**2)])
    costs = []
    for phase in reversed(range(phases)):
        grid = step * (np.arange(count) + phase / phases)
        template = np.interp(grid, np.arange(len(known)), known - centre)
        product = correlate(values, template, "valid")
        costs.append(energy[count:] - energy[:-count] - 2 * product + template @ template)
    cost = np.column_stack(costs).ravel() / count
    walled = np.pad(cost, 1, constant_values=np.inf)
    dips = np.flatnonzero((cost < walled[:-2]) & (cost <= walled[2:]))
    best = dips[np.argsort(cost[dips], kind="stable")]
    return [(float(cost[dip]), step * float(dip + 1 - phases) / phases) for dip in best[:1000]]


def match(recorded: Array, step: float, known: Array, near: float) -> Match:
    """The least-squares fit within a sample of the place `near`.

    Between its samples the signal may be held, as a converter holds it, straight, or smooth. Each
    is tried, since taking a held signal for a smooth one would be half a sample off.
    """
    from scipy.interpolate import CubicSpline

    k, places = np.arange(len(known)), step * np.arange(len(recorded))
    inside = (places >= near + 1) & (places <= near + len(known) - 2)
    if inside.sum() < 3:
        return Match(near, 0.0, 0.0, np.inf, True)
    values, at = recorded[inside], places[inside]
    smooth = CubicSpline(k, known)

    def straight(x: Array) -> Array:
        return np.interp(x, k, known)

    def held(x: Array) -> Array:
        return np.take(known, np.floor(x + 1e-9).astype(int), mode="clip")

    fits = [(*_closest(values, at, shape, near), shape) for shape in (held, straight, smooth)]
    cost, place, shape = min(fits, key=lambda fit: fit[0])
    x = at - place
    residual = values - shape(x)
    outside = recorded[places < place - 2], recorded[places > place + len(known) + 1]
    noise = _noise(values, residual, outside)
    # Nobody knows what the signal does between its samples to better than the shapes differ.
    allowed = np.hypot(noise, _rms(straight(x) - smooth(x))) + _DIGITS * np.abs(known).max()
    # A short stretch that is off, such as a clipped peak, hardly shows in the RMS value.
    stretches = np.array_split(residual, max(min(len(known), len(residual)) // 8, 1))
    local = max(abs(stretch.mean()) for stretch in stretches)
    difference, slope = float(np.sqrt(cost)), np.linalg.norm(straight(x + 0.5) - straight(x - 0.5))
    agrees = difference <= _RMS_MARGIN * allowed and local <= _LOCAL_MARGIN * allowed
    # A held signal looks the same until one of the recorder's samples crosses a step.
    play = 1 - np.max((x + 1e-9) % 1) if shape is held else 0.0
    doubt = np.hypot(noise / slope, play / np.sqrt(12)) if slope else np.inf
    return Match(place, difference, noise, float(doubt), bool(agrees))


def _closest(
    values: Array, at: Array, shape: Callable[[Array], Array], near: float
) -> tuple[float, float]:
    """A held signal fits a range of places alike. The latest puts a sample on each of its steps."""
    for zoom in range(_ZOOMS):
        places = near + np.linspace(1, -1, 9) / 4**zoom
        costs = [np.mean((values - shape(at - place)) ** 2) for place in places]
        near = float(places[np.argmin(costs)])
    return float(min(costs)), near


def _noise(values: Array, residual: Array, outside: tuple[Array, Array]) -> float:
    """From the residual's steps, and from the rest before or after the signal, if there is one."""
    white = _rms(np.diff(residual)) / np.sqrt(2)
    levels = np.diff(np.unique(values))
    # A converter's rounding is noise too, although it shows neither at rest nor in slow motion.
    rounding = levels.min() / np.sqrt(12) if len(levels) >= _QUIET_SAMPLES else 0.0
    rests = [part.std() for part in outside if len(part) >= _QUIET_SAMPLES]
    if not rests:
        return float(max(white, rounding))
    # A rough signal that is not the known one leaves a residual that looks like noise.
    likely = min(white, max(3 * min(rests), 0.01 * values.std()))
    coloured = min(rests) if min(rests) <= _COLOUR * white else 0.0
    return float(max(likely, coloured, rounding))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
