"""Fitting a model's named parameters to trials, which all start from its x0."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import fft, special

from hilctl.errors import InputError
from hilctl.models.dynamics import Observer
from hilctl.models.model import Model
from hilctl.optimal.anchor import LOOSE, observe, resting_gains
from hilctl.optimal.lifted import Lifted
from hilctl.signals.signal import Array, Signal

# A model's errors are far from independent, so a record counts as this many observations.
_OBSERVATIONS = 30
# The prior is Student's t, of this scale as a share of each parameter. Its tails are heavy,
# because a value that is wrong at all, such as a payload, may be wrong several times over.
_SPREAD, _DEGREES = 0.3, 3

# These set the accuracy of the solution, not what it is.
_ITERATIONS = 25
# Gains in the cost, which is −2 log likelihood: one that chance would give makes a step the last,
# and a negligible one is not tried.
_CONVERGED, _NEGLIGIBLE = 0.5, 1e-4
_ROUNDING = 1e-12

_Z95 = 1.96


@dataclass(frozen=True)
class Estimate:
    """The true value is within value ± margin, 19 times in 20. None means not determined."""

    value: float
    margin: float | None


class Fit:
    """The fitted model. The estimates cost about one more iteration, so they wait until asked."""

    def __init__(self, model: Model, misfit: "_Misfit") -> None:
        self.model, self._misfit = model, misfit

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """A value is determined if the trials confine it more closely than the prior did."""
        values = self.model.parameter_vector
        margins = self._misfit.margins(values)
        prior = np.maximum(_SPREAD * np.abs(values), self._misfit.scale)
        return {
            name: Estimate(float(value), float(margin) if margin < most else None)
            for name, value, margin, most in zip(
                self.model.parameters, values, margins, prior, strict=True
            )
        }


def fit_parameters(
    task: Lifted,
    records: Sequence[tuple[Signal, Signal]],
    start: Mapping[str, float],
    *,
    unstable: bool = False,
) -> Fit:
    """The most probable parameters, given the (u, y) records and the task's own values.

    Along an `unstable` motion the misfit is the innovation of a Kalman filter (the prediction
    error method). A filter that follows closely finds the values from afar. One that does little
    more than stabilise leaves white noise white, and gives the more precise values.
    """
    model = task.model

    def having(values: Array) -> Model:
        return model.with_parameters(dict(zip(model.parameters, values.tolist(), strict=True)))

    values = model.with_parameters(start).parameter_vector
    # A filter that follows mere noise would take it for motion, and fit the parameters to that.
    moving = [(u, y) for u, y in records if _moves(y)] if unstable else []
    records = moving or records
    for share in (LOOSE, 1.0) if moving else (None,):
        observers = None
        if share is not None:
            current, price = task.corrected(having(values)), share * resting_gains(task) ** 2
            observers = [observe(current, u, y, price) for u, y in records]
        misfit = _Misfit(task, records, observers)
        values = misfit.minimize(values)
    return Fit(having(values), misfit)


class _Misfit:
    """Each record's misfit, and the difference of each two, is judged by its logarithm.

    A bad trial then spoils only its own terms, which lose their weight. A disturbance that repeats
    drops out of the differences, and does not pass for an error in a parameter.
    """

    def __init__(
        self,
        task: Lifted,
        records: Sequence[tuple[Signal, Signal]],
        observers: Sequence[Observer] | None,
    ) -> None:
        self._model, self._w, self._observers = task.model, task.schedule, observers
        self._inputs, self._measured = [u for u, _ in records], np.array([y for _, y in records])
        self._nominal, size = task.model.parameter_vector, np.abs(self._measured).max()
        self._floor = self._measured[0].size * (_ROUNDING * size) ** 2 + 1e-200

        count, each = len(records), np.eye(len(records))
        self._contrasts = np.array([*each, *(a - b for a, b in combinations(each, 2))])
        # The records together count as much as all their differences do.
        pairs = len(self._contrasts) - count
        self._counts = _OBSERVATIONS / np.repeat([count, pairs], [count, pairs])

        self.scale = _SPREAD * np.abs(self._nominal)
        if not self.scale.all():  # a parameter of 0 has no size but that at which it matters
            effects = np.nan_to_num(np.abs(self._slopes(self._nominal)).max(axis=(0, 1)))
            matters = size / np.where(effects > 0, effects, np.inf)
            unsized = _SPREAD * np.where(matters > 0, matters, 1.0)
            self.scale = np.where(self.scale > 0, self.scale, unsized)

    def minimize(self, start: Array) -> Array:
        """Levenberg-Marquardt, from `start` or from the model's own values."""
        starts = [start] if np.array_equal(start, self._nominal) else [start, self._nominal]
        (cost, misfits), values = min(((self._cost(v), v) for v in starts), key=lambda c: c[0][0])
        damping = 1e-4
        for _ in range(_ITERATIONS if np.isfinite(cost) else 0):
            hessian, influence = self._normal(values, misfits)
            precision, pull = self._prior(values)
            hessian += np.diag(precision)
            gradient = np.tensordot(misfits, influence, 2) + pull
            gained = 0.0
            while gained <= 0 and damping < 1e6 and np.isfinite(hessian).all():
                step = np.linalg.solve(hessian + damping * np.diag(np.diag(hessian)), gradient)
                if step @ gradient < _NEGLIGIBLE:
                    break
                new_cost, new_misfits = self._cost(values + self.scale * step)
                gained = cost - new_cost
                damping = max(damping * (0.03 if gained > 0 else 10), _ROUNDING)
            if gained > 0:
                cost, misfits, values = new_cost, new_misfits, values + self.scale * step
            if gained < _CONVERGED:
                break
        return values

    def margins(self, values: Array) -> Array:
        """Half of each 95% interval: for the noise, for the prior's pull, and for what the model
        lacks. That may mimic a parameter, so it counts as if it did so as well as it could."""
        cost, misfits = self._cost(values)
        if not np.isfinite(cost):
            return np.full(len(values), np.inf)
        hessian, influence = self._normal(values, misfits)
        if not np.isfinite(hessian).all():
            return np.full(len(values), np.inf)
        sizes = np.sqrt(np.diag(hessian)) + _ROUNDING
        powers, directions = np.linalg.eigh(hessian / np.outer(sizes, sizes))
        seen = powers > _ROUNDING
        unseen = np.sum(directions[:, ~seen] ** 2, axis=1) > np.sqrt(_ROUNDING)
        directions = directions[:, seen] / sizes[:, None]
        inverse = directions / powers[seen] @ directions.T
        # How far a misfit of unit norm, in one output of one record, can move each value.
        reach = np.linalg.norm((influence @ inverse).reshape(*self._measured.shape, -1), axis=1)
        noise, structure = _split(misfits.reshape(self._measured.shape))
        scatter = np.sqrt(np.tensordot(noise, reach**2, 2))
        bias = np.tensordot(np.sqrt(structure), reach, 2) + np.abs(inverse @ self._prior(values)[1])
        return np.where(unseen, np.inf, _Z95 * self.scale * np.hypot(scatter, bias))

    def _cost(self, values: Array) -> tuple[float, Array]:
        """−2 log of the posterior, and a row of misfits for each record."""
        dynamics, x0, w = self._model.dynamics, self._model.x0, self._w
        if self._observers is not None:
            pairs = zip(self._inputs, self._observers, strict=True)
            misfits = np.array([dynamics.innovations(x0, u, w, values, by) for u, by in pairs])
        else:
            try:
                outputs = [dynamics.rollout(x0, u, w, values).y for u in self._inputs]
            except InputError:  # these values lead out of every location
                return np.inf, np.zeros(0)
            misfits = self._measured - outputs
        misfits, z = misfits.reshape(len(misfits), -1), (values - self._nominal) / self.scale
        cost = self._counts @ np.log(self._energies(misfits))
        cost += (_DEGREES + 1) * np.sum(np.log1p(z**2 / _DEGREES))
        return float(cost) if np.isfinite(cost) else np.inf, misfits

    def _energies(self, misfits: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.sum((self._contrasts @ misfits) ** 2, axis=1) + self._floor

    def _prior(self, values: Array) -> tuple[Array, Array]:
        """The precision of the Gaussian that pulls as the prior does here, and that pull."""
        z = (values - self._nominal) / self.scale
        precision = (_DEGREES + 1) / (_DEGREES + z**2)
        return precision, -precision * z

    def _normal(self, values: Array, misfits: Array) -> tuple[Array, Array]:
        """JᵀWJ and WJ of the reweighted least squares, for parameters in units of their scale."""
        slopes, weights = self._slopes(values) * self.scale, self._counts / self._energies(misfits)
        hessian, influence = np.zeros((len(values), len(values))), np.zeros_like(slopes)
        for contrast, weight in zip(self._contrasts, weights, strict=True):
            first, *others = np.flatnonzero(contrast)
            jacobian = slopes[first] - slopes[others[0]] if others else slopes[first]
            hessian += weight * (jacobian.T @ jacobian)
            for record in (first, *others):
                influence[record] += weight * contrast[record] * jacobian
        return hessian, influence

    def _slopes(self, values: Array) -> Array:
        dynamics, x0, w = self._model.dynamics, self._model.x0, self._w
        if self._observers is None:
            slopes = [dynamics.sensitivities(x0, u, w, values) for u in self._inputs]
        else:
            pairs = zip(self._inputs, self._observers, strict=True)
            slopes = [dynamics.innovation_slopes(x0, u, w, values, by) for u, by in pairs]
        return np.array(slopes).reshape(len(slopes), -1, len(values))


def _moves(y: Signal) -> bool:
    noise, structure = _split((y - y.mean(axis=0))[None])
    return bool(np.any(structure > len(y) * noise))


def _split(misfits: Array) -> tuple[Array, Array]:
    """For each record and output: the variance of the white noise, and the energy of the rest.

    The rest is the most by which the lowest cosines, however many, exceed what chance allows.
    """
    powers = fft.dct(misfits, axis=1, norm="ortho") ** 2
    samples = powers.shape[1]
    noise = powers[:, samples // 2 :].mean(axis=1)
    counts = np.unique(np.geomspace(1, samples, samples.bit_length()).astype(int))
    chance = special.fdtri(counts, samples - samples // 2, 0.9999) * counts
    excess = powers.cumsum(axis=1)[:, counts - 1] - chance[:, None] * noise[:, None]
    return noise, np.maximum(excess.max(axis=1), 0.0)
