"""From a response at some frequencies to one at all of them, and to an impulse response."""

import numpy as np
from scipy import fft

from hilctl.models.recursion import Spectrum
from hilctl.signals.signal import Array

# The grid of an impulse response is this much finer than the measured lines, within these sizes.
_FINER, _SHORTEST, _MOST_VALUES = 8, 1024, 2**17
# Outside the band, leaving the held value costs at least this much beside answering too early.
_LEAST_WEIGHT, _ITERATIONS, _TOLERANCE = 1e-9, 200, 1e-9
# Scatter is judged by differences of this order, whose variance is 70 times that of one line.
_ORDER, _ORDER_VARIANCE, _NEIGHBOURS = 4, 70.0, 15
_MOST_INTEGRATORS = 3
_BALANCING_ROUNDS = 5
_SIGMAS, _MOST_UNCERTAIN = 2.0, 100.0


def in_band(measured: Array, f: Array) -> Array:
    return (f >= measured[0] * (1 - 1e-9)) & (f <= measured[-1] * (1 + 1e-9))


def interpolate(measured: Array, g: Spectrum, f: Array) -> Spectrum:
    """In the coordinates of a Bode plot, where slopes and dead times are straight lines.

    Outside the band the magnitude is held. Below it, the phase runs to that of a real gain.
    """
    from scipy.interpolate import PchipInterpolator

    inside, knee = np.clip(f, measured[0], measured[-1]), measured[measured > 0][0] / 10
    peak = np.abs(g).max(axis=0)
    levels = np.log(np.maximum(np.abs(g), 1e-15 * peak + 1e-300))
    level = PchipInterpolator(np.arcsinh(measured / knee), levels)(np.arcsinh(inside / knee))
    phases = np.unwrap(np.angle(g), axis=0)
    phase = PchipInterpolator(measured, phases)(inside)
    if (below := f < measured[0]).any():
        real = np.pi * np.round(phases[0] / np.pi)
        phase[below] = real + (phases[0] - real) * (f[below] / measured[0])[:, None, None]
    return np.exp(level + 1j * phase) * (peak > 0)


def causal_impulse(measured: Array, g: Spectrum) -> Array:
    """By lag, for frequencies in cycles a sample.

    Cutting a response off at the edges of its band would make it begin before its input. So the
    values outside the band are those that leave the least before lag 0, by conjugate gradients.
    """
    from scipy.signal import lfilter

    # Integrators are taken out and put back, or errors at low frequencies would swamp the rest.
    integrators, leak = _integrators(measured, g), np.exp(-np.pi * measured[measured > 0][0])
    g = g * ((1 - leak * np.exp(-2j * np.pi * measured)) ** integrators)[:, None, None]
    finest = min(np.median(np.diff(measured)), measured[measured > 0][0])
    wanted = min(_FINER / finest, max(_MOST_VALUES / g[0].size, 8 * len(g)))
    size = 2 * fft.next_fast_len(int(max(wanted, _SHORTEST) / 2), real=True)
    f = fft.rfftfreq(size)
    free = ~in_band(measured, f)[:, None, None]
    early = (np.arange(size) >= size // 2)[:, None, None]

    def outside(signal: Array) -> Array:
        return fft.irfft(free * fft.rfft(signal, axis=0), size, axis=0)

    response = fft.irfft(interpolate(measured, g, f), size, axis=0)
    # Noise is not causal, and would call for huge values outside the band to make it so.
    weight = _LEAST_WEIGHT + float(np.median(uncertainty(g, None))) ** 2
    direction = residual = -outside(early * response)
    left, enough = np.sum(residual**2, axis=0), _TOLERANCE**2 * np.sum(response**2, axis=0)
    for _ in range(_ITERATIONS):
        if np.all(left <= enough):
            break
        image = outside(early * direction) + weight * direction
        step = left / (np.sum(direction * image, axis=0) + 1e-300)
        response, residual = response + step * direction, residual - step * image
        left, before = np.sum(residual**2, axis=0), left
        direction = residual + left / (before + 1e-300) * direction
    for _ in range(integrators):
        response = lfilter([1.0], [1.0, -leak], response, axis=0)
    return response[: size // 2]


def _integrators(measured: Array, g: Spectrum) -> int:
    """By the slope of the magnitude over the two lowest octaves."""
    f = measured[measured > 0]
    size = np.linalg.norm(g / _units(g), axis=(1, 2))[measured > 0]
    count = max(np.count_nonzero(f <= 4 * f[0]), 2)
    if measured[0] == 0 or not size[:count].all():
        return 0
    slope = np.polyfit(np.log(f[:count]), np.log(size[:count]), 1)[0]
    return int(np.clip(round(-slope), 0, _MOST_INTEGRATORS))


def _units(g: Spectrum) -> Array:
    """(outputs, inputs): a size for each output times one for each input, which even g out."""
    sizes = np.sqrt(np.mean(np.abs(g) ** 2, axis=0))
    outputs, inputs = sizes.shape
    if sizes.size == 1 or not sizes.any():
        return np.ones_like(sizes)
    # A fit of the logarithms is the same in any units, but an entry near 0 leads it astray.
    rows, columns = np.nonzero(sizes)
    design = np.hstack([np.eye(outputs)[rows], np.eye(inputs)[columns]])
    logs = np.linalg.lstsq(design, np.log(sizes[rows, columns]))[0]
    units = np.exp(logs[:outputs, None] + logs[outputs:])
    # Sinkhorn's iteration then gives each row and each column the same weight.
    for axis in (1, 0) * _BALANCING_ROUNDS:
        norms = np.linalg.norm(sizes / units, axis=axis, keepdims=True)
        units = units * np.where(norms > 0, norms, 1.0)
    return units


def uncertainty(g: Spectrum, std: Array | None) -> Array:
    """Two standard deviations of each line, relative to its size."""
    from scipy.ndimage import median_filter

    units = _units(g)
    g = g / units
    size = np.linalg.norm(g, axis=(1, 2)) + 1e-300
    if std is not None:
        relative = np.linalg.norm(std / units, axis=(1, 2)) / size
    elif len(g) < _NEIGHBOURS:  # too few lines to tell noise from shape
        return np.zeros(len(g))
    else:
        rough = np.linalg.norm(np.diff(g, _ORDER, axis=0), axis=(1, 2)) / np.sqrt(_ORDER_VARIANCE)
        scatter = np.pad(rough, _ORDER // 2, mode="edge") / size
        relative = median_filter(scatter, _NEIGHBOURS, mode="mirror")
    return np.minimum(_SIGMAS * relative, _MOST_UNCERTAIN)
