"""Regression with a Gaussian prior which says that a response is smooth and dies away.

How smooth, how soon, and how large it is against the noise are those that make the data most
likely (empirical Bayes), so there is no order to choose.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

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


class Regression:
    """The sufficient statistics of y = X θ + white noise, for each output.

    A batch has X as (rows, inputs × knots), and y as (rows, outputs).
    """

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
        self._octaves = int(np.log2(knots[-1] + 1))
        self._fitted: dict[Prior, list[Fit]] = {}

    def fit(self, output: int, prior: Prior) -> Fit:
        if prior not in self._fitted:
            self._fitted[prior] = self._fits(prior)
        return self._fitted[prior][output]

    def climb(self, output: int, prior: Prior) -> Fit:
        """The fit with the highest marginal likelihood, by a hill climb from that prior."""
        while True:
            fits = [self.fit(output, each) for each in _neighbourhood(prior, self._octaves)]
            best = max(fits, key=lambda fit: fit.log_bayes_factor)
            if best.prior == prior:
                return best
            prior = best.prior

    def search(self) -> list[Prior]:
        """Each output's likeliest prior. Its climb starts where the one before it ended."""
        prior = Prior(decay=max(self._octaves - 2, 0), smoothness=1)
        found = []
        for output in range(self.outputs):
            prior = self.climb(output, prior).prior
            found.append(prior)
        return found

    def _fits(self, prior: Prior) -> list[Fit]:
        """Each output's ridge regression under this prior, at the likeliest of the `_RATIOS`.

        One reduction to tridiagonal form serves all ratios and outputs. The noise's variance is
        profiled out of the marginal likelihood.
        """
        root = _prior_root(self._knots, 2.0**prior.decay, 2.0**prior.smoothness)
        by_input = (-1, len(root), self.outputs)
        gram = _Tridiagonal(_sandwiched(root, self._gram))
        cross = root.T @ self._cross.reshape(by_input)
        projections = gram.rotated(cross.reshape(-1, self.outputs))

        best_factors = np.full(self.outputs, -np.inf)
        best_means = np.zeros_like(projections)
        for ratio in _RATIOS / (gram.largest_eigenvalue() + _TINY):
            solved = gram.ridge(ratio, projections)
            if solved is None:
                break
            means, log_determinant = solved
            explained = np.sum(projections * means, axis=0) / (self._energy + _TINY)
            # The floor keeps rounding from making a fit seem exact.
            unexplained = np.maximum(1 - explained, 1 / _RATIOS[-1])
            log_factors = -(self._observations * np.log(unexplained) + log_determinant) / 2
            is_better = log_factors > best_factors
            best_factors[is_better] = log_factors[is_better]
            best_means[:, is_better] = means[:, is_better]

        coefficients = gram.rotated(best_means, back=True)
        values = root @ coefficients.reshape(by_input)
        by_output = values.reshape(-1, self.outputs).T
        return [Fit(*pair, prior) for pair in zip(best_factors, by_output, strict=True)]


def _sandwiched(root: Array, gram: Array) -> Array:
    """The lower triangle of Rᵀ gram R, where R has `root` on its diagonal for each input."""
    knots = len(root)
    product = np.zeros_like(gram, order="F")
    for end in range(knots, len(gram) + 1, knots):
        rows = root.T @ gram[end - knots : end, :end]
        product[end - knots : end, :end] = (rows.reshape(-1, knots) @ root).reshape(knots, end)
    return product


class _Tridiagonal:
    """A symmetric matrix, given by its lower triangle, as Q T Qᵀ.

    That takes a third of the time of an eigendecomposition, and T + λ I is as cheap to solve.
    """

    def __init__(self, matrix: Array) -> None:
        workspace = _PANEL * len(matrix)
        reflections, self._diagonal, beside, self._scales, _ = lapack.dsytrd(
            matrix, lower=True, lwork=workspace, overwrite_a=True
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
