"""Fitting a model's named parameters to trials, which all start from its x0.

The fit is the maximum of the posterior, found by Levenberg-Marquardt on iteratively reweighted
least squares.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from hilctl.errors import InputError
from hilctl.lifted.state_map import StateMap
from hilctl.models.dynamics import Observer
from hilctl.models.model import Model
from hilctl.optimal import levenberg_marquardt
from hilctl.optimal.anchor import LOOSE, observe, resting_gains
from hilctl.optimal.levenberg_marquardt import DampingSchedule, NormalEquations
from hilctl.signals.signal import Array, Signal

# A model's errors are far from independent, so a record counts as this many observations.
_OBSERVATIONS = 30
# The prior is Student's t, of this scale as a share of each parameter. Its tails are heavy,
# because a value that is wrong at all, such as a payload, may be wrong several times over.
_PRIOR_SCALE = 0.3
_PRIOR_DEGREES = 3

# These set the accuracy of the solution, not what it is. The cost is −2 log posterior.
_ITERATIONS = 25
_CONVERGED = 0.5  # a reduction of the cost that chance would give, which makes a step the last
_NEGLIGIBLE = 1e-4  # a predicted reduction that is not worth trying
_ROUNDING = 1e-12
_DAMPING = DampingSchedule(first=1e-4, decrease=1 / 0.03, least=_ROUNDING, most=1e6)

_Z95 = 1.96
_CONFIDENCE = 0.9999  # with which a misfit must exceed white noise, to count as more than that


@dataclass(frozen=True)
class Estimate:
    """The true value is within value ± margin, 19 times in 20. None means not determined."""

    value: float
    margin: float | None


class Fit:
    """The fitted model. The estimates cost about one more iteration, so they wait until asked."""

    def __init__(self, model: Model, misfit: "_Misfit") -> None:
        self.model = model
        self._misfit = misfit

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """A value is determined if the trials confine it more closely than the prior did."""
        values = self.model.parameter_vector
        margins = self._misfit.margins(values)
        prior_margins = np.maximum(_PRIOR_SCALE * np.abs(values), self._misfit.prior_scales)
        estimates = {}
        for i, name in enumerate(self.model.parameters):
            margin = float(margins[i]) if margins[i] < prior_margins[i] else None
            estimates[name] = Estimate(float(values[i]), margin)
        return estimates


def fit_parameters(
    lifted: StateMap,
    records: Sequence[tuple[Signal, Signal]],
    start: Mapping[str, float],
    *,
    unstable: bool = False,
    scales: Array | None = None,
) -> Fit:
    """The most probable parameters, given the (u, y) records and the model's own values.

    The misfit is the output error. `scales`, of shape (outputs,), are positive sizes by which each
    output's misfit is divided before the outputs are pooled, so that their units do not matter.

    Along an `unstable` motion the misfit is the innovation of a Kalman filter (the prediction
    error method), and `scales` are not used. A filter that follows closely finds the values from
    afar. One that does little more than stabilise leaves white noise white, and gives the more
    precise values.
    """
    model = lifted.model

    def model_with(values: Array) -> Model:
        return model.with_parameters(dict(zip(model.parameters, values.tolist(), strict=True)))

    values = model.with_parameters(start).parameter_vector
    # A filter that follows mere noise would take it for motion, and fit the parameters to that.
    moving = [(u, y) for u, y in records if _moves(y)] if unstable else []
    if not moving:
        misfit = _Misfit(lifted, records, scales=scales)
        return Fit(model_with(misfit.minimize(values)), misfit)

    for share in (LOOSE, 1.0):
        current = lifted.with_model(model_with(values))
        price = share * resting_gains(lifted) ** 2
        observers = [observe(current, u, y, price) for u, y in moving]
        misfit = _Misfit(lifted, moving, observers=observers)
        values = misfit.minimize(values)
    return Fit(model_with(values), misfit)


class _Point(NamedTuple):
    """Values of the parameters, and how well they fit."""

    values: Array  # (parameters,)
    misfits: Array  # (records, samples × outputs)
    cost: float  # −2 log posterior


class _Misfit:
    """Each record's misfit, and the difference of each two, is judged by its logarithm.

    A bad trial then spoils only its own terms, which lose their weight. A disturbance that repeats
    drops out of the differences, and does not pass for an error in a parameter.

    Steps, Hessians and the prior are for the parameters in units of their `prior_scales`.
    """

    def __init__(
        self,
        lifted: StateMap,
        records: Sequence[tuple[Signal, Signal]],
        *,
        observers: Sequence[Observer] | None = None,
        scales: Array | None = None,
    ) -> None:
        self._model = lifted.model
        self._schedule = lifted.schedule
        self._nominal = lifted.model.parameter_vector
        self._observers = observers
        self._inputs = [u for u, _ in records]
        self._measured = np.array([y for _, y in records])  # (records, samples, outputs)
        self._output_scales = _checked_scales(scales, outputs=self._measured.shape[2])
        self._contrasts, self._observations = _contrasts(len(records))

        # An exact fit still has the energy of rounding, which keeps its logarithm finite.
        peak = np.abs(self._measured / self._output_scales).max()
        self._least_energy = self._measured[0].size * (_ROUNDING * peak) ** 2 + 1e-200
        self.prior_scales = self._prior_scales(peak)

    def minimize(self, start: Array) -> Array:
        """Levenberg-Marquardt, from `start` or from the model's own values if those fit better."""
        point = self._evaluate(start)
        if not np.array_equal(start, self._nominal):
            nominal = self._evaluate(self._nominal)
            if nominal.cost < point.cost:
                point = nominal
        best = levenberg_marquardt.minimize(
            point,
            self._linearize,
            schedule=_DAMPING,
            iterations=_ITERATIONS,
            is_converged=lambda before, after, _: before - after < _CONVERGED,
            negligible=_NEGLIGIBLE,
        )
        return best.values

    def margins(self, values: Array) -> Array:
        """Half of each 95% interval, as (parameters,), and infinite where nothing is known.

        It allows for the noise, for the prior's pull, and for what the model lacks. That may mimic
        a parameter, so it counts as if it did so as well as it could (Cauchy-Schwarz).
        """
        unknown = np.full(len(values), np.inf)
        point = self._evaluate(values)
        if not np.isfinite(point.cost):
            return unknown
        hessian, weighted_jacobian = self._gauss_newton(point)
        if not np.isfinite(hessian).all():
            return unknown
        covariance, is_unidentifiable = _pseudoinverse(hessian)

        # How far a misfit of unit norm, in one output of one record, can move each value.
        influence = (weighted_jacobian @ covariance).reshape(*self._measured.shape, -1)
        reach = np.linalg.norm(influence, axis=1)  # (records, outputs, parameters)

        noise, structure = _noise_and_structure(point.misfits.reshape(self._measured.shape))
        _, prior_descent = self._prior(values)
        deviation = np.sqrt(np.tensordot(noise, reach**2, 2))
        model_bias = np.tensordot(np.sqrt(structure), reach, 2)
        prior_bias = np.abs(covariance @ prior_descent)
        margins = _Z95 * self.prior_scales * np.hypot(deviation, model_bias + prior_bias)
        return np.where(is_unidentifiable, np.inf, margins)

    def _prior_scales(self, peak: float) -> Array:
        """A share of each nominal value. A parameter of 0 has no size but that at which it
        matters: where it would move an output by the measured `peak`."""
        scales = _PRIOR_SCALE * np.abs(self._nominal)
        if scales.all():
            return scales
        effects = np.nan_to_num(np.abs(self._jacobian(self._nominal)).max(axis=(0, 1)))
        sizes = peak / np.where(effects > 0, effects, np.inf)
        sizes = np.where(sizes > 0, sizes, 1.0)
        return np.where(scales > 0, scales, _PRIOR_SCALE * sizes)

    def _evaluate(self, values: Array) -> _Point:
        """The cost is infinite for values with which the model cannot be run."""
        misfits = self._misfits(values)
        if misfits is None:
            return _Point(values, np.zeros(0), np.inf)
        z = (values - self._nominal) / self.prior_scales
        data_cost = self._observations @ np.log(self._energies(misfits))
        prior_cost = (_PRIOR_DEGREES + 1) * np.sum(np.log1p(z**2 / _PRIOR_DEGREES))
        cost = float(data_cost + prior_cost)
        return _Point(values, misfits, cost if np.isfinite(cost) else np.inf)

    def _linearize(self, point: _Point) -> NormalEquations[_Point]:
        """The normal equations of the records and the prior together."""

        def moved(step: Array) -> _Point:
            return self._evaluate(point.values + self.prior_scales * step)

        hessian, weighted_jacobian = self._gauss_newton(point)
        descent = np.tensordot(point.misfits, weighted_jacobian, 2)
        precision, prior_descent = self._prior(point.values)
        return NormalEquations(hessian + np.diag(precision), descent + prior_descent, moved)

    def _energies(self, misfits: Array) -> Array:
        """The sum of squares of each contrast of the misfits, as (contrasts,)."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.sum((self._contrasts @ misfits) ** 2, axis=1) + self._least_energy

    def _prior(self, values: Array) -> tuple[Array, Array]:
        """The precision of the Gaussian that pulls as the prior does here, and that pull."""
        z = (values - self._nominal) / self.prior_scales
        precision = (_PRIOR_DEGREES + 1) / (_PRIOR_DEGREES + z**2)
        return precision, -precision * z

    def _gauss_newton(self, point: _Point) -> tuple[Array, Array]:
        """Jᵀ W J as (parameters, parameters), and W J in the shape of the Jacobian J.

        The derivative of a logarithm weighs each contrast by one over its energy.
        """
        jacobian = self._jacobian(point.values) * self.prior_scales
        weights = self._observations / self._energies(point.misfits)
        hessian = np.zeros((len(point.values), len(point.values)))
        weighted_jacobian = np.zeros_like(jacobian)
        for contrast, weight in zip(self._contrasts, weights, strict=True):
            involved = np.flatnonzero(contrast)  # one record, or two
            slopes = jacobian[involved[0]]
            if len(involved) == 2:
                slopes = slopes - jacobian[involved[1]]
            hessian += weight * (slopes.T @ slopes)
            for record in involved:
                weighted_jacobian[record] += weight * contrast[record] * slopes
        return hessian, weighted_jacobian

    def _misfits(self, values: Array) -> Array | None:
        """The output errors or the innovations, as (records, samples × outputs).

        None means that these values lead out of every location.
        """
        dynamics = self._model.dynamics
        x0 = self._model.x0
        w = self._schedule
        if self._observers is None:
            try:
                outputs = [dynamics.rollout(x0, u, w, values).y for u in self._inputs]
            except InputError:
                return None
            misfits = (self._measured - outputs) / self._output_scales
        else:
            pairs = zip(self._inputs, self._observers, strict=True)
            misfits = np.array([dynamics.innovations(x0, u, w, values, by) for u, by in pairs])
        return misfits.reshape(len(misfits), -1)

    def _jacobian(self, values: Array) -> Array:
        """How fast the misfits fall with each value: (records, samples × outputs, parameters)."""
        dynamics = self._model.dynamics
        x0 = self._model.x0
        w = self._schedule
        if self._observers is None:
            slopes = np.array([dynamics.sensitivities(x0, u, w, values) for u in self._inputs])
            slopes = slopes.reshape(*self._measured.shape, len(values))
            slopes /= self._output_scales[:, None]
        else:
            pairs = zip(self._inputs, self._observers, strict=True)
            slopes = np.array([dynamics.innovation_slopes(x0, u, w, values, by) for u, by in pairs])
        return slopes.reshape(len(slopes), -1, len(values))


def _checked_scales(scales: Array | None, outputs: int) -> Array:
    if scales is None:
        return np.ones(outputs)
    if scales.shape != (outputs,) or not np.all(np.isfinite(scales) & (scales > 0)):
        raise ValueError(f"scales must be {outputs} positive, finite numbers, not {scales}.")
    return scales


def _contrasts(records: int) -> tuple[Array, Array]:
    """A row for each record and for each difference of two, as (contrasts, records), and the
    observations that each row counts as. The records together count as much as the differences."""
    singles = list(np.eye(records))
    differences = [first - second for first, second in combinations(singles, 2)]
    group_sizes = [len(singles), len(differences)]
    observations = _OBSERVATIONS / np.repeat(group_sizes, group_sizes)
    return np.array(singles + differences), observations


def _pseudoinverse(hessian: Array) -> tuple[Array, Array]:
    """The inverse in the directions that the records show, by an eigendecomposition, and for each
    parameter whether it has a part in the other directions."""
    sizes = np.sqrt(np.diag(hessian)) + _ROUNDING  # so that units do not decide the rank
    eigenvalues, eigenvectors = np.linalg.eigh(hessian / np.outer(sizes, sizes))
    is_shown = eigenvalues > _ROUNDING
    share_in_null_space = np.sum(eigenvectors[:, ~is_shown] ** 2, axis=1)
    directions = eigenvectors[:, is_shown] / sizes[:, None]
    inverse = (directions / eigenvalues[is_shown]) @ directions.T
    return inverse, share_in_null_space > np.sqrt(_ROUNDING)


def _moves(y: Signal) -> bool:
    """Whether some output holds more motion than noise."""
    centred = y - y.mean(axis=0)
    noise, structure = _noise_and_structure(centred[None])
    return bool(np.any(structure > len(y) * noise))


def _noise_and_structure(misfits: Array) -> tuple[Array, Array]:
    """The variance of the white noise, and the energy of the rest, by F tests on a cosine series.

    `misfits` is (records, samples, outputs), and both results are (records, outputs). The upper
    half of the cosines gives the noise. The rest is the most by which the lowest cosines, however
    many, exceed what chance allows.
    """
    powers = fft.dct(misfits, axis=1, norm="ortho") ** 2
    samples = powers.shape[1]
    upper_half = powers[:, samples // 2 :]
    noise = upper_half.mean(axis=1)

    counts = np.unique(np.geomspace(1, samples, samples.bit_length()).astype(int))
    energies = powers.cumsum(axis=1)[:, counts - 1]
    by_chance = special.fdtri(counts, upper_half.shape[1], _CONFIDENCE) * counts
    excess = energies - by_chance[:, None] * noise[:, None]
    return noise, np.maximum(excess.max(axis=1), 0.0)
