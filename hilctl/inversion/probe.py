"""The relative degree and the zeros of any model, from its Jacobians along the trial."""

from collections.abc import Iterator

import numpy as np

from hilctl.errors import InputError
from hilctl.inversion.preview import Preview, reaches
from hilctl.models.linearization import Linearization
from hilctl.models.model import Model
from hilctl.models.roots import Roots, eigenvalues
from hilctl.signals.signal import Array

_STRETCHES = 15
# Not zero, where a derivative may vanish by accident. The larger ones get past a dead zone.
_INPUT_SIZES = (1e-3, 1.0, 1e3)
# A Markov parameter this far below a later one is the rounding error of a sum that cancels.
_NEGLIGIBLE = 1e-13


def detect_degree(model: Model, w: Array) -> int:
    """The least μ for which u(k) shows in y(k+μ) somewhere along the trial."""
    span = min(model.states + 1, len(w))
    for system in _stretches(model, w, span):
        samples, sizes = len(system.a), []
        for degree in range(span):
            stages = [system] * (degree + 1)
            markov = np.abs(Preview.of(stages, samples).d).max(axis=2) * reaches(stages, samples)
            sizes.append(markov[::span].max())
            if degree > 1 and sizes[-3] > _NEGLIGIBLE * max(sizes):
                break
        if max(sizes) > 0:
            return int(np.argmax(np.greater(sizes, _NEGLIGIBLE * max(sizes))))
    raise InputError("the model has no relative degree: its input does not reach its output.")


def frozen_zeros(model: Model, w: Array, degree: int) -> Roots:
    """The zeros of a model with one channel, largest first, as if time stood still.

    They vary along the trial, and a hybrid model may pass through a location with an unstable
    inverse, so these are from the sample whose largest zero is the median.
    """
    span = degree + 1
    for system in _stretches(model, w, span):
        whole = Preview.of([system] * span, len(system.a))
        rows = span * np.flatnonzero(whole.d[::span, 0, 0])
        if len(rows) == 0:
            continue
        frozen = Linearization(*(m[rows] for m in (system.a, system.b, system.c, system.d)))
        dynamics = Preview(frozen, len(rows), whole.c[rows], whole.d[rows]).inverse_dynamics()
        radii = np.abs(np.linalg.eigvals(dynamics)).max(axis=1)
        roots = eigenvalues(dynamics[np.argsort(radii)[len(rows) // 2]])
        # The inverse has a further μ modes at the origin, which are the delay's.
        return roots[np.argsort(-np.abs(roots))][: model.states - degree]
    return np.zeros(0, dtype=complex)


def _stretches(model: Model, w: Array, span: int) -> Iterator[Linearization]:
    """For ever larger inputs, the Jacobians over a few stretches of `span` samples, end to end."""
    rng = np.random.default_rng(0)
    for size in _INPUT_SIZES:
        u = size * rng.uniform(-1, 1, (len(w), model.inputs))
        x = model.rollout(u, w).x
        starts = np.linspace(0, len(w) - span, _STRETCHES).astype(int)
        rows = (starts[:, None] + np.arange(span)).ravel()
        system = model.dynamics.jacobians(x[rows], u[rows], w[rows], model.parameter_vector)
        matrices = system.a, system.b, system.c, system.d
        finite = np.all([np.isfinite(m).reshape(_STRETCHES, -1).all(axis=1) for m in matrices], 0)
        if finite.any():
            yield Linearization(*(m[np.repeat(finite, span)] for m in matrices))
