"""Fitting the correction to the steps between trials, by Bayesian least squares.

For each output, the measured change is regressed on lagged copies of the expected change. The
prior of these taps is centred on a plain gain. The regression is on cosines, not on samples, so
that each step can have a residual variance of its own in each band.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from hilctl.estimation.bands import Bands
from hilctl.estimation.nuisance import orthonormal
from hilctl.estimation.step import SMALL_STEP, Step
from hilctl.estimation.tuning import FORGETTING, NEGLIGIBLE, SIGNIFICANT, STEPS, TAP_DECAY, TAPS
from hilctl.knowledge.correction import Correction, lead
from hilctl.signals.signal import Array, Signal
from hilctl.task.horizon import FINITE

_LONGEST = 2048  # samples of a step that are fitted
_ROWS = TAPS  # of a step's cosines that are all fitted; the higher ones are thinned to as many
_ITERATIONS = 4  # of the fixed point
# The least residual variance, over the step's power. With less, one step would rule out all others.
_EXACT = 1e-5
_TINY = 1e-300  # keeps a divisor from being 0
# The lengths of the prior's four decays, over that of TAP_DECAY.
_DECAY_LENGTHS = np.array([1 / 16, 1 / 4, 1.0, 4.0])
# How many times faster the prior decays ahead in time than back.
_LEAD_DECAY = 4.0
# Only the measured power above this many times the noise's counts towards the gain's size.
_NOISE_MARGIN = 4.0
# The least that the gain may be, as a share of the ratio of measured to expected amplitude.
_LEAST_GAIN_SHARE = 0.5
# The most residual variance that a small step starts with, over the least that it can have.
_SMALL_STEP_RESIDUAL = 4.0
# An output's changes are unforeseen if they are this many times as large as the model expects.
_UNFORESEEN = 4.0


def fit_correction(
    steps: Sequence[Step],
    white: Array,
    nuisances: Sequence[Sequence[Array]],
    *,
    static: bool,
    forget: bool = True,
) -> Correction | None:
    """The posterior of H, or None if the machine has shown no response. Steps are oldest first.

    `white` is the variance of each output's noise. `nuisances` has, for each step and output,
    (shapes, samples) that say nothing of H. A `static` correction is a matrix of gains. Unless it
    may `forget`, old steps count in full.
    """
    samples, outputs = steps[0].expected.shape
    sizes = _output_sizes(steps, white)
    lags = 1 if static else max(min(samples // 3, TAPS // outputs), 1)
    blocks = [
        _Block(step, sizes, lags, white, each) for step, each in zip(steps, nuisances, strict=True)
    ]
    blocks = [block for block in blocks if block.expected.any()]
    gain = _plain_gain(blocks)
    if gain is None:
        return None

    priors = _prior_variances(lags, outputs)
    discounts = _discounts(blocks, gain) if forget else np.ones(len(blocks))
    taps = np.empty((lags, outputs, outputs))
    covariances = []
    for output in range(outputs):
        mean, covariance = _fit_output(blocks, output, gain, priors, discounts)
        taps[:, output] = mean.reshape(lags, outputs)
        covariances.append(covariance)
    taps[lead(lags)] += gain * np.eye(outputs)

    # The variance of H at each frequency needs only the sums along the covariance's diagonals.
    covariance = np.mean(covariances, axis=0)
    by_distance = np.array([np.trace(covariance, distance * outputs) for distance in range(lags)])
    return Correction(taps, sizes, gain, by_distance, steps[0].horizon)


def _output_sizes(steps: Sequence[Step], white: Array) -> Array:
    """The norm of each output's expected changes, over the largest. It evens the outputs out.

    An output that the model hardly expects to change may do so all the same, through a coupling or
    as noise. Its size is then at least such that neither outweighs that of the largest output.
    """
    expected = np.sqrt(sum(np.sum(step.expected**2, axis=0) for step in steps))
    measured = np.sqrt(sum(np.sum(step.measured**2, axis=0) for step in steps))
    if not expected.any():
        return np.ones(len(expected))
    largest = np.argmax(expected)
    sizes = np.maximum(expected / expected[largest], 1e-15)
    moved = measured / (measured[largest] or np.inf)
    noisy = np.minimum(np.sqrt(white / (white[largest] or np.inf)), 1.0)
    return np.where(moved > _UNFORESEEN * sizes, np.maximum(moved, noisy), sizes)


def _prior_variances(lags: int, outputs: int) -> Array:
    """Exponential decays to both sides of lag 0, as (decays, lags × outputs).

    A wrong gain or lag needs a few taps, and a resonance that the model lacks needs them all.
    """
    lag = np.arange(lags) - lead(lags)
    distance = np.where(lag < 0, -_LEAD_DECAY * lag, lag)
    lengths = TAP_DECAY * lags * _DECAY_LENGTHS[:, None]
    decays = np.exp(-distance / lengths)
    return np.repeat(decays / decays.sum(axis=1, keepdims=True), outputs, axis=1)


class _Block:
    """One step's observations in the regression: its cosines, where it rose above the noise.

    All is divided by the outputs' `sizes`.

    regressors          (observations, lags × outputs)
    expected, measured  (outputs, observations)
    nuisances           for each output, (shapes, observations)
    bands               of the observations
    expected_power      (outputs, bands)
    noise               the variance of the step's white noise, as (outputs,)
    """

    def __init__(
        self, step: Step, sizes: Array, lags: int, white: Array, nuisances: Sequence[Array]
    ) -> None:
        outputs = len(sizes)
        ahead = lead(lags)
        scaled = step.expected / sizes
        stretch = _strongest_stretch(scaled)
        padded = step.horizon.padded(scaled, lags - 1 - ahead, ahead)
        # As (samples, outputs, lags), from the furthest ahead to the furthest back.
        lagged = sliding_window_view(padded, lags, axis=0)[stretch, :, ::-1]
        samples = len(lagged)

        # A stretch of a period has ends.
        horizon = step.horizon if samples == len(scaled) else FINITE
        regressors = horizon.cosines(lagged.transpose(0, 2, 1).reshape(samples, -1))
        expected = regressors[ahead * outputs : (ahead + 1) * outputs]  # those of lag 0
        measured = horizon.cosines(step.measured[stretch] / sizes)
        self.noise = 2 * white / sizes**2

        bands = Bands.of(samples)
        expected_power = bands.mean(expected**2)
        larger_power = np.maximum(expected_power, bands.mean(measured**2))
        is_above_noise = bands.stands_out(larger_power, self.noise[:, None])
        in_any_output = bands.spread(is_above_noise).any(axis=0)
        chosen = _thinned(np.flatnonzero(in_any_output))
        widths = np.diff(np.searchsorted(chosen, bands.edges))
        is_kept = widths > 0

        self.bands = Bands(np.append(0, np.cumsum(widths[is_kept])))
        self.expected_power = expected_power[:, is_kept]
        self.regressors = np.ascontiguousarray(regressors[:, chosen].T)
        self.expected = expected[:, chosen]
        self.measured = measured[:, chosen]
        self.nuisances = [horizon.cosines(each[:, stretch].T)[:, chosen] for each in nuisances]


def _strongest_stretch(expected: Signal) -> slice:
    """The stretch of a long trial in which the step has most energy."""
    if len(expected) <= _LONGEST:
        return slice(None)
    energy_so_far = np.append(0, np.cumsum(np.sum(expected**2, axis=1)))
    first = int(np.argmax(energy_so_far[_LONGEST:] - energy_so_far[:-_LONGEST]))
    return slice(first, first + _LONGEST)


def _thinned(cosines: Array) -> Array:
    """All the lowest of these indices, and evenly spaced ones of the rest."""
    stride = max(len(cosines) // _ROWS, 1)
    return np.append(cosines[:_ROWS], cosines[_ROWS::stride])


def _plain_gain(blocks: Sequence[_Block]) -> float | None:
    """The ratio of the measured changes to the expected, or None if none was measured.

    This is weighted least squares, where a step counts by how well a plain factor fits it. Where
    none does, as with a long delay or swapped channels, the ratio of powers still gives the size.
    """
    correlation = 0.0
    information = 0.0
    measured_energy = 0.0
    for block in blocks:
        x = block.expected.ravel()
        y = block.measured.ravel()
        noise = block.noise.mean()
        residual = y - x * (x @ y) / (x @ x + _TINY)
        residual_variance = np.sum(residual**2) / max(len(x) - 1, 1)
        weight = 1 / (residual_variance + noise + _EXACT * np.mean(y**2) + _TINY)
        correlation += (weight * x) @ y
        information += (weight * x) @ x
        measured_energy += weight * max(y @ y - _NOISE_MARGIN * noise * len(y), 0.0)
    amplitude_ratio = np.sqrt(measured_energy / (information + _TINY))

    is_significant = information > 0 and correlation**2 > SIGNIFICANT**2 * information
    if is_significant:
        size = max(abs(correlation) / information, _LEAST_GAIN_SHARE * amplitude_ratio)
        return float(np.sign(correlation) * size)
    if amplitude_ratio == 0:
        return None
    # A gain under 1 makes the next step larger, so only a significant fit may give one.
    return max(float(amplitude_ratio), 1.0)


def _discounts(blocks: Sequence[_Block], gain: float) -> Array:
    """How many times less each step counts, by exponential forgetting.

    A newer step makes it older only if that one did about what the plain gain expects. One that
    did not may have met a drift or a disturbance.
    """
    as_expected = []
    for block in blocks:
        residual = block.measured - gain * block.expected
        relative_error = np.sum(residual**2) / np.sum(block.expected**2)
        as_expected.append(bool(relative_error < gain**2 / 2))
    ages = [as_expected[index + 1 :].count(True) for index in range(len(blocks))]
    return FORGETTING ** np.minimum(ages, STEPS // 2)


class _Regression:
    """One step's part of one output's regression.

    `target` is what the plain gain leaves of the measured change, as (observations,). `variances`
    are those of the residual, as (bands,), and their inverses weigh the observations.
    """

    def __init__(self, block: _Block, output: int, gain: float, discount: float) -> None:
        self._block = block
        self._nuisances = block.nuisances[output]
        self.target = block.measured[output] - gain * block.expected[output]
        target_power = block.bands.mean(self.target**2)
        step_power = gain**2 * block.expected_power[output]
        noise = block.noise[output] + _TINY

        self._floor = noise + _EXACT * step_power
        # Where the plain gain does well, H is not excused for doing worse. The many weak bands of
        # a smooth step would otherwise have its few strong ones given up for their sake.
        self._ceiling = np.where(target_power < NEGLIGIBLE * step_power, target_power, np.inf)
        # Only the machine's nonlinearity makes a step age, and noise hides that in a small one.
        self._discount = 1 + (discount - 1) * np.minimum(NEGLIGIBLE * step_power, noise) / noise

        # A small step starts with a small variance even if the response to it is large, or a
        # resonance would pass for noise.
        is_small = step_power < SMALL_STEP * noise
        capped = np.minimum(target_power, _SMALL_STEP_RESIDUAL * self._floor)
        self._set_variances(np.where(is_small, capped, target_power))

    def whiten(self, rows: Array) -> None:
        """Fill (observations, taps + 1) with the regressors and then the target.

        They are scaled so that the residual has unit variance, and the nuisances are projected out.
        """
        weights = self._block.bands.spread(self.variances**-0.5)[:, None]
        np.multiply(self._block.regressors, weights, out=rows[:, :-1])
        rows[:, -1:] = self.target[:, None] * weights
        if len(self._nuisances):
            basis = orthonormal(self._nuisances.T * weights)
            rows -= np.dot(basis, basis.T @ rows)

    def update_variances(self, residuals: Array, leverages: Array) -> None:
        """From the whitened residual and the leverage of each observation.

        The fit has taken up the leverage, so only 1 − leverage counts as a degree of freedom.
        """
        residual_power, freedom = self._block.bands.mean(np.array([residuals**2, 1 - leverages]))
        variances = self.variances * residual_power / np.maximum(freedom, _EXACT)
        self._set_variances(np.minimum(variances, self._ceiling))

    def _set_variances(self, variances: Array) -> None:
        self.variances = self._discount * np.maximum(variances, self._floor)


def _fit_output(
    blocks: Sequence[_Block], output: int, gain: float, priors: Array, discounts: Array
) -> tuple[Array, Array]:
    """The posterior mean and covariance of one output's taps, less the plain gain.

    They are (taps,) and (taps, taps), with a tap for each lag and output of the model. The prior
    variance is a weighted sum of the rows of `priors`. Their scales, and each step's residual
    variance in each band, come from MacKay's fixed point on the marginal likelihood. So a spoilt
    step or band counts for little.
    """
    parts = [
        _Regression(block, output, gain, discount)
        for block, discount in zip(blocks, discounts, strict=True)
    ]
    edges = np.cumsum([0, *(len(part.target) for part in parts)])
    spans = [slice(start, end) for start, end in pairwise(edges)]
    first_scales = np.full(len(priors), gain**2 / len(priors))
    scales = first_scales
    taps = priors.shape[1]
    rows = np.empty((edges[-1], taps + 1))
    x = rows[:, :-1]
    y = rows[:, -1]
    for iterations_left in reversed(range(_ITERATIONS)):
        for part, span in zip(parts, spans, strict=True):
            part.whiten(rows[span])

        # Ridge regression, on taps that are divided by their prior deviations D. With
        # L Lᵀ = D Xᵀ X D + I, their posterior covariance is L⁻ᵀ L⁻¹.
        prior_deviations = np.sqrt(scales @ priors)
        precision = (x.T @ x) * np.outer(prior_deviations, prior_deviations) + np.eye(taps)
        root = linalg.cholesky(precision, lower=True, check_finite=False)
        inverse_root = linalg.lapack.dtrtri(root, lower=True)[0]
        covariance_root = inverse_root * prior_deviations
        mean = inverse_root.T @ (covariance_root @ (y @ x))
        if not iterations_left:
            break

        residuals = y - x @ (mean * prior_deviations)
        projected = x @ covariance_root.T
        leverages = np.vecdot(projected, projected)
        for part, span in zip(parts, spans, strict=True):
            part.update_variances(residuals[span], leverages[span])

        # A scale is the energy of its share of the taps, over the effective number of them that
        # the data determine. Its first value counts as one more.
        shares = scales[:, None] * priors / prior_deviations**2
        posterior_variances = np.sum(inverse_root**2, axis=0)
        effective_count = shares @ (1 - posterior_variances)
        energy = scales * (shares @ mean**2)
        scales = (energy + first_scales) / (effective_count + 1)

    return mean * prior_deviations, covariance_root.T @ covariance_root
