"""A few states that stand in for an impulse response, from the SVD of its Hankel matrix.

This is the eigensystem realization algorithm (ERA). The dead times are taken out first, since each
sample of one would cost a state. A fit that is not exact serves only to precondition.

A response is (lags, outputs, inputs) throughout, and a channel is one output's answer to one input.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, linalg

from hilctl.models.convolution import Convolution
from hilctl.signals.signal import Array

_MOST_LAGS = 8192  # that are fitted. All are checked.
# The columns of the random sketch, tried in turn until one holds the whole rank.
_SKETCH_WIDTHS = (16, 72, 200)
_COLUMNS_AT_ONCE = 8  # of a sketch, to bound the memory
_RANK_TOLERANCE = 1e-12  # of the largest singular value
# Singular values are noise if they stay within this factor, and under this share of the largest.
_PLATEAU, _NOISE_FLOOR = 4.0, 0.02
_ROUNDING = 1e-13  # of a response's peak
_DEAD_TIME_NOISE = 0.03  # of a response's peak: the most that a measured dead time is taken to hold
_SHARP_BEND = 0.5  # of the sharpest bend
_MARGIN = 16  # samples, kept before the guessed end of a dead time
_EXACT = 1e-18  # of the response's energy
_MOST_GROWTH = 10.0  # the logarithm of a mode's growth over the trial


@dataclass(frozen=True, eq=False)
class Realization:
    """x⁺ = a x + b u, y = c x + d u, with a dead time in samples on each input and each output.

    `misfit` is the energy of what that leaves out of the response, as (outputs, inputs).
    """

    a: Array
    b: Array
    c: Array
    d: Array
    input_delays: Array
    output_delays: Array
    misfit: Array
    is_exact: bool


def onsets(response: Array, share: float = _ROUNDING) -> Array:
    """Each channel's first lag with more than that share of its peak, as (outputs, inputs).

    A channel that never answers has the number of lags.
    """
    size = np.abs(response)
    is_above = size > share * size.max(axis=0)
    return np.where(is_above.any(axis=0), is_above.argmax(axis=0), len(response))


@lru_cache(maxsize=2)  # a run asks at every update
def realize(system: Convolution) -> Realization:
    """The ERA fit with the least misfit, among a few guesses at the dead times."""
    samples = len(system.response)
    first_nonzero = onsets(system.response)
    best = _fit(system, first_nonzero)
    for guess in _hidden_onsets(system):
        if best.is_exact:
            break
        start = np.where(first_nonzero < samples, guess - _MARGIN, samples)
        if not system.periodic:
            start = np.maximum(start, first_nonzero)
        if np.abs(start - first_nonzero).max() < _MARGIN // 2:
            continue  # too like the first fit to be worth another
        candidate = _fit(system, start)
        if candidate.misfit.sum() < best.misfit.sum():
            best = candidate
    return best


def _hidden_onsets(system: Convolution) -> list[Array]:
    """Two guesses at the end of a dead time that noise, or the tail of the period before, hides:
    where the response grows large, and where it bends most."""
    response = system.response
    before = response[-2:] if system.periodic else np.zeros_like(response[-2:])
    bends = np.diff(response, 2, axis=0, prepend=before)
    return [onsets(response, _DEAD_TIME_NOISE), onsets(bends, _SHARP_BEND)]


def _fit(system: Convolution, start: Array) -> Realization:
    """ERA of the response, with each channel taken to begin at the lag that `start` gives it."""
    response = system.response
    samples = len(response)
    input_delays, output_delays = _split_delays(start, samples)
    delays = output_delays[:, None] + input_delays

    # Advance each channel by its dead time. Past the end, only a periodic response is known.
    lags = np.arange(samples)[:, None, None]
    advanced_lags = lags + delays
    is_known = (advanced_lags < samples) | system.periodic
    advanced = np.take_along_axis(response, advanced_lags % samples, axis=0)
    markov = np.where(is_known, advanced, 0.0)

    if system.periodic:
        # The end of a period holds what a measured response has before its start.
        fitted_lags = min(samples * 3 // 4, _MOST_LAGS)
    else:
        known_lags = max(samples - delays.max(), samples // 4)
        fitted_lags = min(known_lags, _MOST_LAGS)

    # Channels are brought to one size, or the SVD would drop those in small units.
    output_scales = _norms(markov, (0, 2))[:, None]
    input_scales = _norms(markov / output_scales, (0, 1))
    a, b, c = _era(markov[1:fitted_lags] / (output_scales * input_scales))
    a = _stabilized(a, samples)
    b = b * input_scales
    c = c * output_scales
    d = markov[0]

    residual = markov[1:] - _markov_parameters(a, b, c, samples - 1)
    misfit = np.sum(residual**2, axis=0, where=is_known[1:])
    if not system.periodic:  # what came within the dead time is left out too
        misfit += np.sum(response**2, axis=0, where=lags < delays)
    energy = np.sum(response**2, axis=0)
    is_exact = bool(np.all(misfit.sum(axis=1) <= _EXACT * energy.sum(axis=1)))

    if system.periodic:
        # The response is a sum over all the earlier periods, and the states are to give one.
        wrapped = np.linalg.matrix_power(a, samples - 1) @ b
        b = b - a @ wrapped
        d = d - c @ wrapped
    return Realization(a, b, c, d, input_delays, output_delays, misfit, is_exact)


def _split_delays(start: Array, samples: int) -> tuple[Array, Array]:
    """Dead times for the inputs and for the outputs, whose sums do not exceed `start`.

    `start` is (outputs, inputs), and holds `samples` for a channel that never answers. Each output
    takes what its channels have in common, and each input what they then still have in common.
    """
    earliest = start.min(axis=1)
    output_delays = np.where(earliest < samples, earliest, 0)
    remaining = np.where(start < samples, start - output_delays[:, None], samples)
    input_delays = remaining.min(axis=0) % samples  # 0 for an input that never acts
    return input_delays, output_delays


def _era(markov: Array) -> tuple[Array, Array, Array]:
    """a, b and c from the Markov parameters c b, c a b, …, by a randomised SVD.

    Their Hankel matrix H is the observability matrix times the controllability matrix. H is never
    formed: its products with a few random columns span its range, and the SVD is taken in that.
    """
    _, outputs, inputs = markov.shape
    hankel = _Hankel(markov)
    rng = np.random.default_rng(0)

    for width in _SKETCH_WIDTHS:
        sketch = hankel.times(rng.normal(size=(hankel.columns, width)))
        basis, triangle = linalg.qr(sketch, mode="economic")
        sizes = linalg.svdvals(triangle)
        holds_whole_rank = sizes[-1] <= _RANK_TOLERANCE * np.abs(triangle).max()
        if holds_whole_rank:
            break
    if not holds_whole_rank:
        # States that fit only noise would slow every sweep down, and save it few iterations.
        if _has_reached_noise(sizes[: _SKETCH_WIDTHS[1]]):
            basis = basis[:, : _SKETCH_WIDTHS[1]]
        # A power iteration sorts the modes from the noise.
        sketch = hankel.times(hankel.transpose_times(basis))
        basis, _ = linalg.qr(sketch, mode="economic")

    projected = hankel.transpose_times(basis).T
    left, singular_values, right = linalg.svd(projected, full_matrices=False)
    threshold = _RANK_TOLERANCE * singular_values[0]
    if not holds_whole_rank:  # the least singular value is then the noise floor
        threshold = max(threshold, 2 * singular_values[-1])
    order = max(int(np.count_nonzero(singular_values > threshold)), 1)

    # Shift invariance: each block row of the observability matrix is the one before times a.
    observability = basis @ left[:, :order]
    a = np.linalg.lstsq(observability[:-outputs], observability[outputs:])[0]
    b = singular_values[:order, None] * right[:order, :inputs]
    c = observability[:outputs]
    return a, b, c


def _has_reached_noise(singular_values: Array) -> bool:
    """Whether their second half is a low plateau."""
    first, middle, last = singular_values[[0, len(singular_values) // 2, -1]]
    return bool(middle < _PLATEAU * last and last < _NOISE_FLOOR * first)


class _Hankel:
    """The block Hankel matrix H, whose block (i, j) is markov[i + j].

    A product with it is a correlation, and so is done by FFTs.
    """

    def __init__(self, markov: Array) -> None:
        lags, _, inputs = markov.shape
        self._blocks = (lags + 1) // 2  # along each side
        self._fft_size = fft.next_fast_len(lags, real=True)
        self._spectrum = fft.rfft(markov, self._fft_size, axis=0)
        self.columns = self._blocks * inputs

    def times(self, matrix: Array) -> Array:
        """H matrix, from (blocks × inputs, n) to (blocks × outputs, n)."""
        return self._correlate(self._spectrum, matrix)

    def transpose_times(self, matrix: Array) -> Array:
        """Hᵀ matrix, from (blocks × outputs, n) to (blocks × inputs, n)."""
        return self._correlate(self._spectrum.mT, matrix)

    def _correlate(self, spectrum: Array, matrix: Array) -> Array:
        parts = []
        for first in range(0, matrix.shape[1], _COLUMNS_AT_ONCE):
            columns = matrix[:, first : first + _COLUMNS_AT_ONCE]
            signals = columns.reshape(self._blocks, spectrum.shape[2], -1)
            product = spectrum @ fft.rfft(signals, self._fft_size, axis=0).conj()
            correlation = fft.irfft(product, self._fft_size, axis=0)[: self._blocks]
            parts.append(correlation.reshape(-1, columns.shape[1]))
        return np.hstack(parts)


def _stabilized(a: Array, samples: int) -> Array:
    """If noise has given it a fast-growing mode, its unstable poles are mirrored into the unit
    circle."""
    poles, vectors = np.linalg.eig(a)
    radii = np.abs(poles)
    if radii.max() < 1 + _MOST_GROWTH / samples:
        return a
    mirrored = poles / np.maximum(radii, 1) ** 2
    return np.real((vectors * mirrored) @ np.linalg.pinv(vectors))


def _markov_parameters(a: Array, b: Array, c: Array, count: int) -> Array:
    """c b, c a b, c a² b, …, as (count, outputs, inputs), by repeated squaring."""
    outputs = len(c)
    inputs = b.shape[1]

    # Double [c; c a; c a²; …] until it spans a stretch of lags. `power` is a to that many.
    observability = c
    power = a
    stretch = 1
    while stretch < min(count, _MOST_LAGS):
        observability = np.vstack([observability, observability @ power])
        power = power @ power
        stretch *= 2

    parts = []
    state = b
    for _ in range(0, count, stretch):
        parts.append(observability @ state)
        state = power @ state
    return np.reshape(parts, (-1, outputs, inputs))[:count]


def _norms(response: Array, axes: tuple[int, int]) -> Array:
    """The 2-norms over those axes, with 1 in place of 0 so that they can divide."""
    norms = np.sqrt(np.sum(response**2, axis=axes))
    return np.where(norms > 0, norms, 1.0)
