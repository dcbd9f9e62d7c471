"""A few states that stand in for an impulse response, from the SVD of its Hankel matrix (ERA).

A fit that is not exact serves only to precondition.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, linalg

from hilctl.models.convolution import Convolution
from hilctl.signals.signal import Array

_MOST_LAGS = 8192  # that are fitted. All are checked.
# The sizes of the random sketch, tried in turn until one holds the whole rank.
_SKETCHES = (16, 72, 200)
_AT_ONCE = 8  # columns of a sketch, to bound the memory
# Shares of the largest value: rounding, in a response and in a singular value, and the most that
# the noise in a measured dead time is taken to be.
_ZERO, _RANK, _QUIET = 1e-13, 1e-12, 0.03
_SHARP = 0.5  # of the sharpest bend
_MARGIN = 16  # samples, kept before the guessed end of a dead time
_EXACT = 1e-18  # of the response's energy
_MOST_GROWTH = 10.0  # the logarithm of a mode's growth over the trial


@dataclass(frozen=True, eq=False)
class Realization:
    """x⁺ = a x + b u, y = c x + d u, with a dead time on each input and each output.

    `misfit` is the energy of what that leaves out of the response, by output and input.
    """

    a: Array
    b: Array
    c: Array
    d: Array
    input_delays: Array
    output_delays: Array
    misfit: Array
    is_exact: bool


def onsets(response: Array, share: float = _ZERO) -> Array:
    """By output and input, the first lag with more than that share of the peak, if any has."""
    above = np.abs(response) > share * np.abs(response).max(axis=0)
    return np.where(above.any(axis=0), above.argmax(axis=0), len(response))


@lru_cache(maxsize=2)  # a run asks at every update
def realize(system: Convolution) -> Realization:
    response, samples = system.response, len(system.response)
    first = onsets(response)
    # Noise, or the tail of the period before, may hide a dead time. It then ends where the
    # response grows loud, or where it bends most.
    bends = np.abs(np.diff(response, 2, axis=0, prepend=response[-2:] * system.periodic))
    guesses = [onsets(response, _QUIET), onsets(bends, _SHARP)]
    best = _fit(system, first)
    for guess in guesses:
        start = np.where(first < samples, guess - _MARGIN, samples)
        if not system.periodic:
            start = np.maximum(start, first)
        if not best.is_exact and np.abs(start - first).max() >= _MARGIN // 2:
            best = min(best, _fit(system, start), key=lambda each: each.misfit.sum())
    return best


def _fit(system: Convolution, first: Array) -> Realization:
    """`first` is the lag at which each entry begins, or the trial's length if it never does."""
    response, samples = system.response, len(system.response)
    late_outputs = np.where(first.min(axis=1) < samples, first.min(axis=1), 0)
    waits = np.where(first < samples, first - late_outputs[:, None], samples)
    late_inputs = waits.min(axis=0) % samples
    delays = late_outputs[:, None] + late_inputs
    lags = np.arange(samples)[:, None, None] + delays
    is_known = (lags < samples) | system.periodic
    h = np.take_along_axis(response, lags % samples, axis=0) * is_known
    # The end of a period holds what a measured response has before its start.
    count = samples * 3 // 4 if system.periodic else max(samples - delays.max(), samples // 4)

    rows = _norms(h, (0, 2))[:, None]
    columns = _norms(h / rows, (0, 1))
    a, b, c = _era(h[1 : min(count, _MOST_LAGS)] / (rows * columns))
    a, b, c, d = _bounded(a, samples), b * columns, c * rows, h[0]

    energy = np.sum(response**2, axis=0)
    misfit = np.sum((h[1:] - _markov(a, b, c, len(h) - 1)) ** 2, axis=0, where=is_known[1:])
    if not system.periodic:
        misfit += np.sum(response**2, axis=0, where=np.arange(samples)[:, None, None] < delays)
    is_exact = bool(np.all(misfit.sum(axis=1) <= _EXACT * energy.sum(axis=1)))
    if system.periodic:  # the response is a sum over all the earlier periods
        wrapped = np.linalg.matrix_power(a, samples - 1) @ b
        b, d = b - a @ wrapped, d - c @ wrapped
    return Realization(a, b, c, d, late_inputs, late_outputs, misfit, is_exact)


def _era(markov: Array) -> tuple[Array, Array, Array]:
    (lags, outputs, inputs), rng = markov.shape, np.random.default_rng(0)
    half, size = (lags + 1) // 2, fft.next_fast_len(lags, real=True)
    spectrum = fft.rfft(markov, size, axis=0)

    def hankel(spectrum: Array, matrix: Array) -> Array:
        parts = []
        for first in range(0, matrix.shape[1], _AT_ONCE):
            part = matrix[:, first : first + _AT_ONCE].reshape(half, spectrum.shape[2], -1)
            product = spectrum @ fft.rfft(part, size, axis=0).conj()
            parts.append(fft.irfft(product, size, axis=0)[:half].reshape(-1, part.shape[2]))
        return np.hstack(parts)

    for width in _SKETCHES:
        sketch = hankel(spectrum, rng.normal(size=(half * inputs, width)))
        basis, triangle = linalg.qr(sketch, mode="economic")
        if is_whole := linalg.svdvals(triangle)[-1] <= _RANK * np.abs(triangle).max():
            break
    else:  # a power iteration sorts the modes from the noise
        basis = linalg.qr(hankel(spectrum, hankel(spectrum.mT, basis)), mode="economic")[0]
    left, values, right = linalg.svd(hankel(spectrum.mT, basis).T, full_matrices=False)
    order = max(np.sum(values > max(_RANK * values[0], 0 if is_whole else 2 * values[-1])), 1)
    observability = basis @ left[:, :order]
    a = np.linalg.lstsq(observability[:-outputs], observability[outputs:])[0]
    return a, values[:order, None] * right[:order, :inputs], observability[:outputs]


def _bounded(a: Array, samples: int) -> Array:
    """Without the unstable modes that noise may give it."""
    poles, vectors = np.linalg.eig(a)
    if np.abs(poles).max() < 1 + _MOST_GROWTH / samples:
        return a
    return np.real(vectors * (poles / np.maximum(np.abs(poles), 1) ** 2) @ np.linalg.pinv(vectors))


def _markov(a: Array, b: Array, c: Array, count: int) -> Array:
    """c b, c a b, c a² b, …"""
    rows, parts = c, []
    while len(rows) < min(count, _MOST_LAGS) * len(c):
        rows, a = np.vstack([rows, rows @ a]), a @ a
    for _ in range(0, count * len(c), len(rows)):
        parts.append(rows @ b)
        b = a @ b
    return np.reshape(parts, (-1, len(c), b.shape[1]))[:count]


def _norms(h: Array, axes: tuple[int, int]) -> Array:
    norms = np.sqrt(np.sum(h**2, axis=axes))
    return np.where(norms > 0, norms, 1.0)
