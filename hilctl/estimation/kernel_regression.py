"""Regression with a Gaussian prior which says that a response is smooth and dies away.

How smooth, how soon, and how large it is against the noise are those that make the data most
likely (empirical Bayes), so there is no order to choose.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from hilctl.signals.signal import Array

# The ratios of the prior's power to the noise's that are tried, in the best-excited direction.
_RATIOS = np.logspace(-2, 13, 61)
_TINY = 1e-300  # keeps a divisor from being 0
_PANEL = 32  # columns of workspace, with which LAPACK works a block at a time


class Prior(NamedTuple):
    """The lengths of its decay and of its correlation, each as log₂ of a number of samples."""

    decay: int
    smoothness: int


@dataclass(frozen=True)
class Fit:
    """One output's. `values` is the posterior mean of its response, as (inputs × knots,).

    `log_bayes_factor` is its log marginal likelihood, less that of no response at all.
    """

    log_bayes_factor: float
    values: Array
    prior: Prior


def empirical_bayes(
    batches: Iterable[tuple[Array, Array]], knots: Array, start: Prior | None = None
) -> list[Fit]:
    """Each output's fit, under the prior that has the highest marginal likelihood.

    A batch has x as (rows, inputs × knots), and y as (rows, outputs). The search is a hill climb,
    and each output starts where the one before it ended.
    """
    regression = _Regression(batches, knots)
    fits = cache(regression.fits)
    octaves = int(np.log2(knots[-1] + 1))

    def climb(prior: Prior, output: int) -> Prior:
        while True:
            candidates = _neighbourhood(prior, octaves)
            best = max(candidates, key=lambda each: fits(each)[output].log_bayes_factor)
            if best == prior:
                return prior
            prior = best

    prior = start or Prior(decay=max(octaves - 2, 0), smoothness=1)
    found = []
    for output in range(regression.outputs):
        prior = climb(prior, output)
        found.append(fits(prior)[output])
    return found


def _neighbourhood(prior: Prior, octaves: int) -> list[Prior]:
    """The prior itself, and those with one length halved or doubled, for a response 2^octaves long.

    It comes first, so that a tie ends the climb.
    """
    decay, smoothness = prior
    near = [
        prior,
        Prior(decay - 1, smoothness),
        Prior(decay + 1, smoothness),
        Prior(decay, smoothness - 1),
        Prior(decay, smoothness + 1),
    ]
    return [p for p in near if 0 <= p.decay <= octaves + 1 and -1 <= p.smoothness <= octaves]


class _Regression:
    """The sufficient statistics of y = X θ + white noise, for each output."""

    def __init__(self, batches: Iterable[tuple[Array, Array]], knots: Array) -> None:
        self._knots = knots
        self._observations = 0
        self._gram = self._cross = self._energy = np.zeros(())
        for x, y in batches:
            self._observations += len(y)
            self._gram = self._gram + x.T @ x
            self._cross = self._cross + x.T @ y
            self._energy = self._energy + np.sum(y**2, axis=0)
        self.outputs = len(self._energy)

    def fits(self, prior: Prior) -> list[Fit]:
        """Each output's ridge regression under this prior, at the likeliest of the `_RATIOS`.

        One reduction to tridiagonal form serves all ratios and outputs. The noise's variance is
        profiled out of the marginal likelihood.
        """
        root = _prior_root(self._knots, 2.0**prior.decay, 2.0**prior.smoothness)
        gram = _Tridiagonal(_by_input(root, _by_input(root, self._gram).T))
        projections = gram.rotated(_by_input(root, self._cross))

        best_factors = np.full(self.outputs, -np.inf)
        best_means = np.zeros_like(projections)
        for ratio in _RATIOS / (gram.largest_eigenvalue() + _TINY):
            solved = gram.ridge(ratio, projections)
            if solved is None:
                break
            means, log_determinant = solved
            explained = np.vecdot(projections, means, axis=0) / (self._energy + _TINY)
            # The floor keeps rounding from making a fit seem exact.
            unexplained = np.maximum(1 - explained, 1 / _RATIOS[-1])
            log_factors = -(self._observations * np.log(unexplained) + log_determinant) / 2
            is_better = log_factors > best_factors
            best_factors[is_better] = log_factors[is_better]
            best_means[:, is_better] = means[:, is_better]

        coefficients = gram.rotated(best_means, back=True)
        values = root @ coefficients.reshape(-1, len(root), self.outputs)
        by_output = values.reshape(-1, self.outputs).T
        return [Fit(*pair, prior) for pair in zip(best_factors, by_output, strict=True)]


def _by_input(root: Array, matrix: Array) -> Array:
    """rootᵀ times each input's rows of a matrix, which is (inputs × knots, columns)."""
    blocks = np.split(np.ascontiguousarray(matrix), len(matrix) // len(root))
    return np.vstack([blas.dtrmm(1.0, root, each.T, side=1, lower=True).T for each in blocks])


class _Tridiagonal:
    """A symmetric matrix as Q T Qᵀ, by Householder reflections. That takes a quarter of the time
    of an eigendecomposition, and T + λ I is as cheap to solve for any λ."""

    def __init__(self, matrix: Array) -> None:
        workspace = _PANEL * len(matrix)
        reflections, self._diagonal, beside, self._scales, _ = lapack.dsytrd(
            matrix.T, lower=True, lwork=workspace, overwrite_a=True
        )
        self._reflections = np.asfortranarray(reflections[1:, :-1])
        self._beside = beside

    def largest_eigenvalue(self) -> float:
        last = len(self._diagonal) - 1
        return linalg.eigvalsh_tridiagonal(self._diagonal, self._beside, "i", (last, last)).item()

    def rotated(self, columns: Array, *, back: bool = False) -> Array:
        """Qᵀ columns, or `back` Q columns. Q leaves the first row alone."""
        rest, _, _ = lapack.dormqr(
            "L", "N" if back else "T", self._reflections, self._scales, columns[1:], columns.size
        )
        return np.vstack([columns[:1], rest])

    def ridge(self, ratio: float, columns: Array) -> tuple[Array, float] | None:
        """(T + I / ratio)⁻¹ columns, and log det(I + ratio T).

        None if the ratio is so large that the rounding of T outweighs I.
        """
        pivots, _, solution, failure = lapack.dptsv(
            1 + ratio * self._diagonal, ratio * self._beside, columns
        )
        return None if failure else (ratio * solution, float(np.log(pivots).sum()))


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
