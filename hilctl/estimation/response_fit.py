"""An impulse response from a few trials, by regression with a Gaussian prior."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg

from hilctl.estimation.bands import power
from hilctl.estimation.kernel_regression import Fit, Prior, Regression
from hilctl.estimation.tuning import BAND, SIGNIFICANT
from hilctl.signals.signal import Array
from hilctl.task.horizon import Horizon
from hilctl.task.trial import Trial

# These bound the time of a fit: the knots of one input's response and of all, and a trial's rows.
_KNOTS = 400
_ALL_KNOTS = 900
_ROWS = 4096
_QUICK_KNOTS = 400  # of all inputs, with which the search for a prior begins
_DENSE = 0.6  # the share of the knots that are one sample apart
_ORDER = 4  # of the autoregression that describes a fit's residuals
# Residuals are whitened if that divides their power by more than this.
_WHITENING_GAIN = 4.0
# Another output's filter will do if it leaves under this many times the power that one's own does.
_AS_WHITE = 1.25


def is_large(samples: int, inputs: int) -> bool:
    """Whether the search for the priors is slow enough to be worth a good start."""
    return samples * inputs > _QUICK_KNOTS and inputs > 1


def fit_response(
    trials: Sequence[Trial], horizon: Horizon, start: Sequence[Prior] = ()
) -> tuple[Array, list[Prior]]:
    """The impulse response, as (lags, outputs, inputs), and each output's likeliest prior.

    It has a lag for each sample, and is zero for an output that has shown no response. The search
    may `start` from the priors of an earlier fit.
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

    knots = _knots(samples, min(_KNOTS, _ALL_KNOTS // inputs))
    response = np.zeros((samples, outputs, inputs))
    fits = _likeliest_fits(u / sizes, y, knots, horizon, start)
    for output, fit in enumerate(fits):
        if fit.log_bayes_factor > SIGNIFICANT**2:
            for i, values in enumerate(fit.values.reshape(inputs, -1)):
                response[:, output, i] = np.interp(np.arange(samples), knots, values) / sizes[i]
    return response, [fit.prior for fit in fits]


def _likeliest_fits(
    u: Array, y: Array, knots: Array, horizon: Horizon, priors: Sequence[Prior]
) -> list[Fit]:
    """Each output's fit, on whitened data if its residuals are far from white.

    That is one step of the Cochrane-Orcutt method. Friction or a bump leaves slow residuals, which
    would otherwise pass for a long tail of the response. Signals are (contrasts, samples, any).
    """
    _, samples, inputs = u.shape
    rows = slice(None, None, math.ceil(samples / _ROWS))
    y = y[:, rows]

    # The search for a prior goes a long way, so a large problem begins it with fewer knots.
    if not priors and is_large(samples, inputs):
        fewer = _knots(samples, _QUICK_KNOTS // inputs)
        batches = zip(_regressors(u, fewer, rows, horizon), y, strict=True)
        priors = Regression(batches, fewer).search()
    x = _regressors(u, knots, rows, horizon)
    plain = Regression(zip(x, y, strict=True), knots)
    priors = priors or plain.search()

    values = [plain.fit(output, prior).values for output, prior in enumerate(priors)]
    whitened = {}
    for taps, outputs in _whitening_filters(y - x @ np.transpose(values)):
        batches = zip(_filtered(x, taps), _filtered(y[..., outputs], taps), strict=True)
        regression = Regression(batches, knots)
        for column, output in enumerate(outputs):
            whitened[output] = regression.climb(column, priors[output])
    return [whitened.get(output) or plain.climb(output, p) for output, p in enumerate(priors)]


def _knots(samples: int, count: int) -> Array:
    """The response is straight between these lags. Only slow modes last, so they spread out."""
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
    columns = np.empty((contrasts, len(range(samples)[rows]), inputs, len(knots)))
    for index, unit in enumerate(np.eye(len(knots))):
        hat = np.interp(np.arange(samples), knots, unit)
        convolved = fft.irfft(spectra * fft.rfft(hat, size)[:, None], size, axis=1)
        columns[..., index] = convolved[:, :samples][:, rows]
    return columns.reshape(contrasts, -1, inputs * len(knots))


def _whitening_filters(residuals: Array) -> list[tuple[Array, list[int]]]:
    """Prediction-error filters, oldest tap first, each with the outputs that it whitens.

    `residuals` is (contrasts, rows, outputs). Outputs whose noise is alike share a filter, and so
    all the work on the regressors. An output gets none if it would gain little.
    """
    if residuals.shape[1] < BAND * _ORDER:
        return []
    filters: list[tuple[Array, list[int]]] = []
    for output, residual in enumerate(np.moveaxis(residuals, 2, 0)):
        lagged = sliding_window_view(residual, _ORDER + 1, axis=1).reshape(-1, _ORDER + 1)
        predictor = np.linalg.lstsq(lagged[:, :-1], lagged[:, -1])[0]
        own_taps = np.append(-predictor, 1.0)
        left = power(lagged @ own_taps)
        if not _WHITENING_GAIN * left < power(residual):
            continue
        for taps, outputs in filters:
            if power(lagged @ taps) < _AS_WHITE * left:
                outputs.append(output)
                break
        else:
            filters.append((own_taps, [output]))
    return filters


def _filtered(signals: Array, taps: Array) -> Iterator[Array]:
    """Each contrast's (rows, columns) through a filter along the rows, without its transient."""
    for signal in signals:
        yield sliding_window_view(signal, len(taps), axis=0) @ taps
