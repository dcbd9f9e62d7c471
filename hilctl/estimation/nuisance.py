"""Errors of a known shape whose size is new in each trial. No input can cancel them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy import fft, linalg, ndimage, optimize

from hilctl.estimation.smoother import Smoother
from hilctl.estimation.tuning import BAND, CLEARLY, SIGNIFICANT
from hilctl.models.linearization import Linearization
from hilctl.signals.signal import Array, Signal
from hilctl.task.horizon import Horizon

Kind: TypeAlias = Literal["shift", "offset", "start", "line"]

# In a shorter trial, any few shapes would explain most of an error.
SHORTEST = BAND**2
_LOBE = 3  # frequencies to either side over which the window spreads a line
_MOST = 4  # lines, and responses to an initial state
_LONGEST_START = 4096  # samples


@dataclass(frozen=True)
class Nuisance:
    """`shapes` has a row for each. `frequency` is a line's, in cycles a sample."""

    kind: Kind
    shapes: Array
    frequency: float = 0.0

    @classmethod
    def line(cls, frequency: float, samples: int) -> "Nuisance":
        angle = 2 * np.pi * frequency * np.arange(samples)
        return cls("line", np.array([np.sin(angle), np.cos(angle)]), frequency)


def usual(y: Array, starts: Array, horizon: Horizon) -> list[Nuisance]:
    """Those that any output may have. A shift is in samples, and the rest in the output's unit."""
    smooth = ndimage.gaussian_filter1d(y, 1.0, mode=horizon.mode)
    speed = horizon.slope(smooth)
    shapes: dict[Kind, Array] = {
        "shift": speed[None],
        "offset": np.ones((1, len(y))),
        "start": starts,
    }
    return [Nuisance(kind, rows) for kind, rows in shapes.items() if rows.any()]


def with_shift(known: Array, usual: Sequence[Nuisance], step: Array | None = None) -> Array:
    """The shapes to leave out of an innovation. A shift of the trigger would do harm before it is
    noticed, so that is one, unless it looks just like a delay of the `step` being fitted."""
    for shift in (each.shapes for each in usual if each.kind == "shift"):
        if step is None:
            return np.vstack([known, shift])
        speed = np.gradient(step)
        if CLEARLY * (shift[0] @ speed) ** 2 < (shift[0] @ shift[0]) * (speed @ speed):
            return np.vstack([known, shift])
    return known


def initial_responses(system: Linearization, samples: int) -> list[Array]:
    """For each output, the few shapes that span most of what an initial state can do to it."""
    a, c = system.a[0], system.c[0]
    rows, power = c[None], a
    with np.errstate(all="ignore"):
        while len(rows) < min(samples, _LONGEST_START):
            rows, power = np.concatenate([rows, rows @ power]), power @ power
    found = []
    for response in np.nan_to_num(rows[:samples], posinf=0, neginf=0).transpose(1, 2, 0):
        sizes = np.abs(response).max(axis=1, keepdims=True)
        _, strengths, shapes = linalg.svd(
            response / np.where(sizes > 0, sizes, 1), full_matrices=False
        )
        shapes = shapes[strengths > 1e-6 * strengths[0]][:_MOST]
        found.append(np.pad(shapes, ((0, 0), (0, samples - shapes.shape[1])), mode="edge"))
    return found


def lines(innovations: Signal) -> list[Nuisance]:
    """Sines, such as the mains', that stand out in what did not repeat. A row is a trial's."""
    count, samples = innovations.shape
    window, t, found = np.hanning(samples), np.arange(samples), list[Nuisance]()
    power = np.abs(fft.rfft(innovations * window)) ** 2
    # Against the higher of its two sides, so that the edge of a band is no line.
    reach = 2 * _LOBE + 1
    sides = np.array([ndimage.median_filter(row, 2 * _LOBE + 3, mode="mirror") for row in power])
    around = np.maximum(np.roll(sides, reach, axis=1), np.roll(sides, -reach, axis=1))
    contrast = np.mean(np.log1p(power / (around + 1e-300)), axis=0)
    contrast[:reach] = contrast[-_LOBE:] = 0
    threshold = np.log(SIGNIFICANT**2 * (1 + SIGNIFICANT**2 / count**2))
    while len(found) < _MOST and contrast.max() > threshold:
        peak = int(np.argmax(contrast))
        contrast[peak - reach : peak + reach] = 0
        weighted = innovations * window / np.sqrt(around[:, peak, None] + 1e-300)
        best = optimize.minimize_scalar(
            lambda f, x=weighted: -np.linalg.norm(x @ np.exp(-2j * np.pi * f / samples * t)),
            bounds=(peak - 1, peak + 1),
            options={"xatol": 1e-4},
        )
        found.append(Nuisance.line(float(best.x) / samples, samples))
    return found


def scores(smoother: Smoother, innovations: Array, shapes: Array) -> Array:
    """For each trial but the first, how many standard deviations of these shapes, given as
    cosines, its innovation holds."""
    bands = smoother.bands
    weights = np.diagonal(smoother.precision, axis1=1, axis2=2)
    along = np.einsum("bij,bjp->ip", smoother.precision, bands.products(innovations, shapes))
    information = np.einsum("bi,bpq->ipq", weights, bands.products(shapes, shapes))
    squared = np.einsum("ip,ipq,iq->i", along, np.linalg.pinv(information, hermitian=True), along)
    return np.sqrt(np.maximum(squared[1:] - len(shapes) + 1, 0))


def sizes(smoother: Smoother, innovations: Array, shapes: Array, variances: Array) -> Array:
    """By trial and shape, the posterior mean of its size, given each shape's prior variance."""
    bands, a = smoother.bands, smoother.lineage.differences
    count, kinds = len(a), len(shapes)
    pulled = a.T @ smoother.precision
    normal = np.einsum("bij,bpq->ipjq", pulled @ a, bands.products(shapes, shapes))
    normal = normal.reshape(count * kinds, -1)
    right = np.einsum("bij,bjp->ip", pulled, bands.products(innovations, shapes)).ravel()
    scale = 1 / np.sqrt(np.diag(normal) + 1e-300)
    prior = scale**2 / np.tile(variances + 1e-300, count)
    found = np.linalg.solve(normal * np.outer(scale, scale) + np.diag(prior), scale * right)
    return (scale * found).reshape(count, kinds)
