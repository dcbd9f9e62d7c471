"""An impulse response from a few trials, by regression with a Gaussian prior.

The prior says that the response is smooth and dies away. How smooth, how soon, and how large it
is against the noise are those that make the data most likely, so there is no order to choose.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg

from hilctl.estimation.bands import power
from hilctl.estimation.spikes import despiked
from hilctl.estimation.tuning import BAND, CLEARLY, SIGNIFICANT
from hilctl.models.feedback import Feedback
from hilctl.models.model import Model
from hilctl.models.response import ImpulseModel
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.trial import Trial
from hilctl.signals.signal import Array
from hilctl.task.horizon import Horizon

# The trials besides the probes that a model is fitted to. The first steps show a nonlinear machine
# at the size of its task. Later ones are left to the correction, which a change cannot mislead.
FITTED = 3
# These bound the time of a fit: the knots of one input's response and of all, and a trial's rows.
_KNOTS, _ALL_KNOTS, _ROWS = 400, 900, 4096
_DENSE = 0.6  # the share of the knots that are one sample apart
_ORDER = 4  # of the autoregression that describes what a fit leaves
# The ratios of the prior's power to the noise's that are tried, in the best-excited direction.
_RATIOS = np.logspace(-2, 13, 61)


@dataclass(frozen=True)
class _Fit:
    """One output's. `evidence` is the log of how much likelier it is than no response at all."""

    evidence: float
    values: Array
    prior: tuple[int, int]


def fit_model(task: Lifted, trials: Sequence[Trial]) -> Model:
    """The task's machine, as these trials show it. One trial alone shows no response."""
    given = task.model
    response = np.zeros((1, given.outputs, given.inputs))
    if len(trials) > 1:
        cleaned = [replace(t, y=despiked(t.y, lambda: [task.reference])[0]) for t in trials]
        response = fit_response(cleaned, task.horizon)
    rest = trials[0].y.mean(axis=0) if task.periodic else trials[0].y[0]
    return in_place_of(given, response, rest)


def in_place_of(unknown: Model, response: Array, y0: Array) -> Model:
    """A model of that response, with the unknown one's input at rest and its controller."""
    model, feedback = ImpulseModel(response, unknown.ts), unknown.feedback
    if isinstance(feedback, Feedback):
        return replace(feedback, plant=model.about(feedback.plant.u0, y0)).close()
    return model.about(unknown.u0, y0)


def fit_response(trials: Sequence[Trial], horizon: Horizon) -> Array:
    """By lag, output and input, with a lag for each sample. It is zero for an output that has
    shown no response. Only the differences between the trials count."""
    contrasts = linalg.helmert(len(trials))
    u = np.tensordot(contrasts, [trial.u for trial in trials], 1)
    y = np.tensordot(contrasts, [trial.y for trial in trials], 1)
    (_, samples, inputs), outputs = u.shape, y.shape[2]
    sizes = np.sqrt(np.mean(u**2, axis=(0, 1)))
    sizes = np.where(sizes > 0, sizes, 1.0)
    knots, rows = _knots(samples, inputs), slice(None, None, -(-samples // _ROWS))
    x = _regressors(u / sizes, knots, rows, horizon)
    response = np.zeros((samples, outputs, inputs))
    y = y[:, rows]
    for output, fit in enumerate(_likeliest(x, y, knots)):
        measured = y[..., output, None]
        if (taps := _whitening(measured[..., 0] - x @ fit.values)) is not None:
            fit = _likeliest(_filtered(x, taps), _filtered(measured, taps), knots, fit.prior)[0]
        if fit.evidence > SIGNIFICANT**2:
            for i, values in enumerate(fit.values.reshape(inputs, -1)):
                response[:, output, i] = np.interp(np.arange(samples), knots, values) / sizes[i]
    return response


def _knots(samples: int, inputs: int) -> Array:
    """The response is straight between these lags. Only slow modes last, so they spread out."""
    count = min(_KNOTS, _ALL_KNOTS // inputs)
    if samples <= count:
        return np.arange(samples)
    dense = int(_DENSE * count)
    spread = np.geomspace(dense, samples - 1, count - dense)
    return np.union1d(np.arange(dense), np.rint(spread).astype(int))


def _regressors(u: Array, knots: Array, rows: slice, horizon: Horizon) -> Array:
    """A column for each input and knot: the output if the response were 1 there and 0 at others."""
    samples = u.shape[1]
    size = horizon.fft_size(samples, samples - 1)
    spectra, columns = fft.rfft(u, size, axis=1), []
    for unit in np.eye(len(knots)):
        hat = fft.rfft(np.interp(np.arange(samples), knots, unit), size)
        columns.append(fft.irfft(spectra * hat[:, None], size, axis=1)[:, :samples][:, rows].copy())
    return np.stack(columns, axis=-1).reshape(len(u), -1, u.shape[2] * len(knots))


def _whitening(left: Array) -> Array | None:
    """The filter that makes a fit's residuals white, if they are far from it. Friction or a bump
    leaves slow ones, which would otherwise pass for a long tail of the response."""
    if left.shape[1] < BAND * _ORDER:
        return None
    lagged = sliding_window_view(left, _ORDER + 1, axis=1).reshape(-1, _ORDER + 1)
    taps = np.append(-np.linalg.lstsq(lagged[:, :-1], lagged[:, -1])[0], 1.0)
    return taps if CLEARLY * power(lagged @ taps) < power(left) else None


def _filtered(rows: Array, taps: Array) -> Array:
    return sliding_window_view(rows, len(taps), axis=1) @ taps


def _likeliest(
    x: Array, y: Array, knots: Array, start: tuple[int, int] | None = None
) -> list[_Fit]:
    """Each output climbs through priors whose decay and smoothness go by powers of two."""
    x, y = x.reshape(-1, x.shape[-1]), y.reshape(-1, y.shape[-1])
    gram, cross, total = x.T @ x, x.T @ y, np.sum(y**2, axis=0) + 1e-300
    inputs, most = len(gram) // len(knots), int(np.log2(knots[-1] + 1))

    @cache
    def fits(decay: int, smoothness: int) -> list[_Fit]:
        root = linalg.block_diag(*[_prior_root(knots, 2.0**decay, 2.0**smoothness)] * inputs)
        powers, directions = linalg.eigh(root.T @ gram @ root, driver="evd", check_finite=False)
        along = directions.T @ (root.T @ cross)
        ratios = _RATIOS[:, None] / (powers[-1] + 1e-300)
        spreads = 1 + ratios * np.maximum(powers, 0)
        left = np.maximum(1 - (ratios / spreads) @ along**2 / total, 1 / _RATIOS[-1])
        evidence = -(len(y) * np.log(left) + np.log(spreads).sum(axis=1, keepdims=True)) / 2
        values = root @ (directions @ ((ratios / spreads)[evidence.argmax(axis=0)].T * along))
        each = zip(evidence.max(axis=0), values.T, strict=True)
        return [_Fit(most, found, (decay, smoothness)) for most, found in each]

    found, at = [], start or (max(most - 2, 0), 1)
    for output in range(y.shape[1]):
        while True:
            near = [(at[0] + i, at[1] + j) for i, j in [(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)]]
            near = [(i, j) for i, j in near if 0 <= i <= most + 1 and -1 <= j <= most]
            if (best := max(near, key=lambda each: fits(*each)[output].evidence)) == at:
                break
            at = best
        found.append(fits(*at)[output])
    return found


def _prior_root(knots: Array, decay: float, smoothness: float) -> Array:
    """Of the covariance: a Matérn correlation under a falling envelope. Both are in samples."""
    distances = np.abs(knots[:, None] - knots) / smoothness
    correlation = (1 + distances) * np.exp(-distances) + 1e-10 * np.eye(len(knots))
    # Numbers near underflow would slow the linear algebra down many times over.
    root = linalg.cholesky(np.maximum(correlation, 1e-30), lower=True, check_finite=False)
    return np.exp(-np.minimum(knots / decay, 30))[:, None] * np.where(abs(root) > 1e-15, root, 0)
