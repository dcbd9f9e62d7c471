"""An impulse response from a few trials, by regression with a Gaussian prior.

The prior says that the response is smooth and dies away. How smooth, how soon, and how large it
is against the noise are those that make the data most likely, so there is no order to choose.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg

from hilctl.estimation.bands import power
from hilctl.estimation.tuning import BAND, SIGNIFICANT
from hilctl.signals.signal import Array
from hilctl.task.horizon import Horizon
from hilctl.task.trial import Trial

# These bound the time of a fit: the knots of one input's response and of all, and a trial's rows.
_KNOTS = 400
_ALL_KNOTS = 900
_ROWS = 4096
_DENSE = 0.6  # the share of the knots that are one sample apart
_ORDER = 4  # of the autoregression that describes a fit's residuals
# Residuals are whitened if that divides their power by more than this.
_WHITENING_GAIN = 4.0
# The ratios of the prior's power to the noise's that are tried, in the best-excited direction.
_RATIOS = np.logspace(-2, 13, 61)
_TINY = 1e-300  # keeps a divisor from being 0


class _Prior(NamedTuple):
    """The lengths of its decay and of its correlation, each as log₂ of a number of samples."""

    decay: int
    smoothness: int


@dataclass(frozen=True)
class _Fit:
    """One output's. `values` is the posterior mean of its response, as (inputs × knots,).

    `log_bayes_factor` is its log marginal likelihood, less that of no response at all.
    """

    log_bayes_factor: float
    values: Array
    prior: _Prior


def fit_response(trials: Sequence[Trial], horizon: Horizon) -> Array:
    """The impulse response, as (lags, outputs, inputs), with a lag for each sample.

    It is zero for an output that has shown no response.
    """
    # Helmert contrasts take out what all trials share, and leave the noise white.
    contrasts = linalg.helmert(len(trials))
    u = np.tensordot(contrasts, [trial.u for trial in trials], 1)
    y = np.tensordot(contrasts, [trial.y for trial in trials], 1)
    _, samples, inputs = u.shape
    outputs = y.shape[2]
    # Inputs have units of their own, and share one prior.
    sizes = np.sqrt(np.mean(u**2, axis=(0, 1)))
    sizes = np.where(sizes > 0, sizes, 1.0)

    knots = _knots(samples, inputs)
    rows = slice(None, None, math.ceil(samples / _ROWS))
    x = _regressors(u / sizes, knots, rows, horizon)
    y = y[:, rows]

    response = np.zeros((samples, outputs, inputs))
    for output, first_fit in enumerate(_empirical_bayes(x, y, knots)):
        fit = _prewhitened(first_fit, x, y[..., output, None], knots)
        if fit.log_bayes_factor > SIGNIFICANT**2:
            for i, values in enumerate(fit.values.reshape(inputs, -1)):
                response[:, output, i] = np.interp(np.arange(samples), knots, values) / sizes[i]
    return response


def _knots(samples: int, inputs: int) -> Array:
    """The response is straight between these lags. Only slow modes last, so they spread out."""
    count = min(_KNOTS, _ALL_KNOTS // inputs)
    if samples <= count:
        return np.arange(samples)
    dense = int(_DENSE * count)
    sparse = np.geomspace(dense, samples - 1, count - dense)
    return np.union1d(np.arange(dense), np.rint(sparse).astype(int))


def _regressors(u: Array, knots: Array, rows: slice, horizon: Horizon) -> Array:
    """For each input and knot, the output if the response were 1 there and 0 at the others.

    From (contrasts, samples, inputs) to (contrasts, rows, inputs × knots).
    """
    contrasts, samples, inputs = u.shape
    size = horizon.fft_size(samples, samples - 1)
    spectra = fft.rfft(u, size, axis=1)
    columns = []
    for unit in np.eye(len(knots)):
        hat = np.interp(np.arange(samples), knots, unit)
        convolved = fft.irfft(spectra * fft.rfft(hat, size)[:, None], size, axis=1)
        # A copy, so that the samples which are not used can be freed.
        columns.append(convolved[:, :samples][:, rows].copy())
    return np.stack(columns, axis=-1).reshape(contrasts, -1, inputs * len(knots))


def _prewhitened(fit: _Fit, x: Array, y: Array, knots: Array) -> _Fit:
    """One output's fit, made again on whitened data if its residuals are far from white.

    This is one step of the Cochrane-Orcutt method. Friction or a bump leaves slow residuals, which
    would otherwise pass for a long tail of the response. `y` is (contrasts, rows, 1).
    """
    taps = _whitening_filter(y[..., 0] - x @ fit.values)
    if taps is None:
        return fit
    return _empirical_bayes(_filtered(x, taps), _filtered(y, taps), knots, fit.prior)[0]


def _whitening_filter(residuals: Array) -> Array | None:
    """The prediction-error filter of an autoregression on (contrasts, rows), oldest tap first.

    None if there are too few rows to fit it, or if it gains little.
    """
    if residuals.shape[1] < BAND * _ORDER:
        return None
    lagged = sliding_window_view(residuals, _ORDER + 1, axis=1).reshape(-1, _ORDER + 1)
    predictor = np.linalg.lstsq(lagged[:, :-1], lagged[:, -1])[0]
    taps = np.append(-predictor, 1.0)
    return taps if _WHITENING_GAIN * power(lagged @ taps) < power(residuals) else None


def _filtered(signals: Array, taps: Array) -> Array:
    """(contrasts, rows, columns) through a filter along the rows, without its transient."""
    return sliding_window_view(signals, len(taps), axis=1) @ taps


def _empirical_bayes(x: Array, y: Array, knots: Array, start: _Prior | None = None) -> list[_Fit]:
    """Each output's fit, under the prior that has the highest marginal likelihood.

    `x` is (contrasts, rows, inputs × knots), and `y` is (contrasts, rows, outputs). The search is
    a hill climb, and each output starts where the one before it ended.
    """
    regression = _Regression(x, y, knots)
    fits = cache(regression.fits)
    octaves = int(np.log2(knots[-1] + 1))

    def climb(prior: _Prior, output: int) -> _Prior:
        while True:
            candidates = _neighbourhood(prior, octaves)
            best = max(candidates, key=lambda each: fits(each)[output].log_bayes_factor)
            if best == prior:
                return prior
            prior = best

    prior = start or _Prior(decay=max(octaves - 2, 0), smoothness=1)
    found = []
    for output in range(y.shape[-1]):
        prior = climb(prior, output)
        found.append(fits(prior)[output])
    return found


def _neighbourhood(prior: _Prior, octaves: int) -> list[_Prior]:
    """The prior itself, and those with one length halved or doubled, for a response 2^octaves long.

    It comes first, so that a tie ends the climb.
    """
    decay, smoothness = prior
    near = [
        prior,
        _Prior(decay - 1, smoothness),
        _Prior(decay + 1, smoothness),
        _Prior(decay, smoothness - 1),
        _Prior(decay, smoothness + 1),
    ]
    return [p for p in near if 0 <= p.decay <= octaves + 1 and -1 <= p.smoothness <= octaves]


class _Regression:
    """The sufficient statistics of y = X θ + white noise, for each output."""

    def __init__(self, x: Array, y: Array, knots: Array) -> None:
        x = x.reshape(-1, x.shape[-1])
        y = y.reshape(-1, y.shape[-1])
        self._knots = knots
        self._inputs = x.shape[1] // len(knots)
        self._observations = len(y)
        self._gram = x.T @ x
        self._cross = x.T @ y
        self._energy = np.sum(y**2, axis=0) + _TINY

    def fits(self, prior: _Prior) -> list[_Fit]:
        """Each output's ridge regression under this prior, at the likeliest of the `_RATIOS`.

        One eigendecomposition makes the regression diagonal for all ratios and outputs. The noise's
        variance is profiled out of the marginal likelihood.
        """
        one_root = _prior_root(self._knots, 2.0**prior.decay, 2.0**prior.smoothness)
        root = linalg.block_diag(*[one_root] * self._inputs)
        gram = root.T @ self._gram @ root
        eigenvalues, eigenvectors = linalg.eigh(gram, driver="evd", check_finite=False)
        projections = eigenvectors.T @ (root.T @ self._cross)

        # As (ratios, directions): the variances of the data and of the posterior, over the noise's.
        ratios = _RATIOS[:, None] / (eigenvalues[-1] + _TINY)
        data_variances = 1 + ratios * np.maximum(eigenvalues, 0)
        posterior_variances = ratios / data_variances

        # As (ratios, outputs). The floor keeps rounding from making a fit seem exact.
        explained = posterior_variances @ projections**2 / self._energy
        unexplained = np.maximum(1 - explained, 1 / _RATIOS[-1])
        log_determinants = np.log(data_variances).sum(axis=1, keepdims=True)
        log_factors = -(self._observations * np.log(unexplained) + log_determinants) / 2

        best = log_factors.argmax(axis=0)
        means = root @ (eigenvectors @ (posterior_variances[best].T * projections))
        return [
            _Fit(log_factor, values, prior)
            for log_factor, values in zip(log_factors.max(axis=0), means.T, strict=True)
        ]


def _prior_root(knots: Array, decay: float, smoothness: float) -> Array:
    """The Cholesky factor of the prior's covariance, as (knots, knots).

    That is a Matérn 3/2 correlation under an exponential envelope. Both lengths are in samples.
    """
    distances = np.abs(knots[:, None] - knots) / smoothness
    correlation = (1 + distances) * np.exp(-distances) + 1e-10 * np.eye(len(knots))
    # Numbers near underflow would slow the linear algebra down many times over.
    root = linalg.cholesky(np.maximum(correlation, 1e-30), lower=True, check_finite=False)
    root = np.where(abs(root) > 1e-15, root, 0)
    envelope = np.exp(-np.minimum(knots / decay, 30))
    return envelope[:, None] * root
