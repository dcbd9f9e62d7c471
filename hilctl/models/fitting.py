"""Fitting a model's named parameters to trials, which all start from its x0."""

from collections.abc import Mapping, Sequence

import numpy as np

from hilctl.errors import InputError
from hilctl.models.model import Model
from hilctl.signals.signal import Array, Signal

# A model's errors are far from independent, so a record counts as this many observations.
_OBSERVATIONS = 30
_SPREAD = 0.3  # the prior's standard deviation, as a share of each parameter
_ITERATIONS = 25


def fit_parameters(
    model: Model,
    w: Array,
    records: Sequence[tuple[Signal, Signal]],
    start: Mapping[str, float],
) -> Model:
    """Levenberg-Marquardt on the (u, y) records, each parameter held near the model's own.

    The misfit that all records share is judged apart from how they differ, each by its logarithm:
    a disturbance that repeats then costs little, and does not pass for an error in a parameter.
    """
    names, nominal = list(model.parameters), model.parameter_vector
    measured = np.array([y for _, y in records])
    floor = (1e-9 * np.abs(measured).max()) ** 2 + 1e-300

    def parts(signals: Array) -> list[Array]:
        shared = signals.mean(axis=0)
        both = shared[None], signals - shared
        return [part.reshape(-1, *signals.shape[3:]) for part in both[: len(records)]]

    def judged(values: Array) -> tuple[float, list[Array]]:
        try:
            outputs = [model.dynamics.rollout(model.x0, u, w, values).y for u, _ in records]
        except InputError:  # these values lead out of every location
            return np.inf, []
        misfits = parts(measured - outputs)
        cost = sum(_OBSERVATIONS * np.log(np.mean(part**2) + floor) for part in misfits)
        cost += np.sum(((values - nominal) / scale) ** 2)
        return float(np.nan_to_num(cost, nan=np.inf)), misfits

    def slopes(values: Array) -> Array:
        return np.array([model.dynamics.sensitivities(model.x0, u, w, values) for u, _ in records])

    scale = _SPREAD * np.abs(nominal)
    if not scale.all():  # a parameter of 0 has no size but that at which it matters
        effects = np.nan_to_num(np.abs(slopes(nominal)).max(axis=(0, 1, 2)))
        matters = np.abs(measured).max() / np.where(effects > 0, effects, np.inf)
        scale = np.where(scale > 0, scale, _SPREAD * np.where(matters > 0, matters, 1.0))
    starts = [model.with_parameters(start).parameter_vector, nominal]
    (cost, misfits), values = min(((judged(v), v) for v in starts), key=lambda pair: pair[0][0])
    damping = 1e-4
    for _ in range(_ITERATIONS if np.isfinite(cost) else 0):
        hessian, gradient = np.eye(len(names)), (nominal - values) / scale
        for jacobian, misfit in zip(parts(slopes(values) * scale), misfits, strict=True):
            weight = _OBSERVATIONS / (np.sum(misfit**2) + floor * len(misfit))
            hessian += weight * jacobian.T @ jacobian
            gradient += weight * jacobian.T @ misfit
        gained = 0.0
        while gained <= 0 and damping < 1e6 and np.isfinite(hessian).all():
            step = np.linalg.solve(hessian + damping * np.diag(np.diag(hessian)), gradient)
            new_cost, new_misfits = judged(values + scale * step)
            gained = cost - new_cost
            damping *= 0.03 if gained > 0 else 10
        if gained > 0:
            cost, misfits, values = new_cost, new_misfits, values + scale * step
        if gained < 0.02:
            break
    return model.with_parameters(dict(zip(names, values.tolist(), strict=True)))
