"""Which terms the data determine: stepwise regression, with a high price on a coupling.

What a few terms leave of a move is mostly smooth, and no noise. Any smooth signal fits some of it,
so a term must remove a large share of one output's residual, and not just a significant one.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import linalg

from hilctl.lifted.jacobian import Jacobian
from hilctl.signals.signal import Array, Signal
from hilctl.task.terms import Term

# The factor by which a term must divide an output's squared residual: a coupling to be taken,
# and any term to be kept.
_COUPLING, _KEPT = 3.0, 1.2
# A column is in the span of others if under this share of its norm is outside it.
CONFOUNDED = 1e-4
_ROUNDING = 1e-20  # of an output's squared target


class Regression:
    """`columns` is (terms, rows, outputs), and `target` is (rows, outputs)."""

    def __init__(self, columns: Array, target: Signal) -> None:
        self._shape = target.shape
        flat = columns.reshape(len(columns), -1)
        self.norms = np.linalg.norm(flat, axis=1)
        self._matrix = (flat / np.where(self.norms > 0, self.norms, 1.0)[:, None]).T
        self._target = target.ravel()
        self._floor = _ROUNDING * np.sum(target**2) + 1e-300

    def solve(self, kept: Sequence[int]) -> tuple[Array, Signal]:
        """The gains of those terms, and the residual."""
        matrix = self._matrix[:, kept]
        scaled = np.linalg.lstsq(matrix, self._target)[0]
        residual = self._target - matrix @ scaled
        return scaled / self.norms[list(kept)], residual.reshape(self._shape)

    def influence(self, kept: Sequence[int]) -> Array:
        """(kept, rows, outputs): how each gain changes with each entry of the target."""
        inverse = np.linalg.pinv(self._matrix[:, kept]) / self.norms[list(kept), None]
        return inverse.reshape(len(kept), *self._shape)

    def outside(self, kept: Sequence[int], others: Sequence[int]) -> Array:
        """The part of each of the other unit columns that is not in the span of the kept."""
        return _without(self._basis(kept), self._matrix[:, others])

    def forward(self, kept: Sequence[int], couplings: Mapping[int, Term]) -> list[int]:
        """Add the best coupling, for as long as one is worth its price.

        The terms from one output to one input may be of use only together. So besides each alone,
        the first two, the first three and so on are tried.
        """
        kept = list(kept)
        pairs: dict[tuple[int, int], list[int]] = {}
        for index, term in couplings.items():
            pairs.setdefault((term.input, term.output), []).append(index)
        # Each round adds the best of each input, since different inputs seldom compete.
        while True:
            count = len(kept)
            for channel in sorted({channel for channel, _ in pairs}):
                groups = [group for (each, _), group in pairs.items() if each == channel]
                kept += self._best_addition(kept, groups)
            if len(kept) == count:
                return kept

    def _best_addition(self, kept: list[int], groups: list[list[int]]) -> list[int]:
        basis = self._basis(kept)
        residual = _without(basis, self._target[:, None])
        best, most = [], 1.0
        for group in groups:
            group = [index for index in group if index not in kept]
            columns = _without(basis, self._matrix[:, group])
            places = list(range(len(group)))
            for subset in [[k] for k in places] + [places[: k + 1] for k in places[1:]]:
                directions, lengths, _ = np.linalg.svd(columns[:, subset], full_matrices=False)
                if lengths.min() <= CONFOUNDED:
                    continue
                factor = self._factors(residual, _without(directions, residual)).item()
                # Terms that nearly lie in the span would be large, and cancel the others.
                price = max(_COUPLING ** len(subset), 1 / lengths.min())
                if factor / price > most:
                    best, most = [group[k] for k in subset], factor / price
        return best

    def independent(self, candidates: Sequence[int]) -> list[int]:
        """Each that is not in the span of those before it."""
        kept: list[int] = []
        basis = np.zeros((len(self._matrix), 0))
        for index in candidates:
            column = _without(basis, self._matrix[:, index])
            if (length := np.linalg.norm(column)) > CONFOUNDED:
                kept.append(index)
                basis = np.column_stack([basis, column / length])
        return kept

    def backward(self, kept: Sequence[int]) -> list[int]:
        """Drop the term that is missed least, for as long as one is hardly missed."""
        kept = list(kept)
        while kept:
            matrix = self._matrix[:, kept]
            # The rows of the pseudoinverse are what each term alone adds to the span.
            directions = np.linalg.pinv(matrix).T
            directions /= np.linalg.norm(directions, axis=0)
            residual = _without(self._basis(kept), self._target[:, None])
            factors = self._factors(residual + directions * (self._target @ directions), residual)
            if factors.min() > _KEPT:
                break
            del kept[int(np.argmin(factors))]
        return kept

    def _basis(self, kept: Sequence[int]) -> Array:
        return linalg.orth(self._matrix[:, kept]) if len(kept) else self._matrix[:, :0]

    def _factors(self, before: Array, after: Array) -> Array:
        """For each column: the product over the outputs of the squared residuals' ratio."""

        def energies(residuals: Array) -> Array:
            return np.sum(residuals.reshape(*self._shape, -1) ** 2, axis=0).T + self._floor

        return np.prod(energies(before) / energies(after), axis=1)


def _without(basis: Array, columns: Array) -> Array:
    """Their part outside the span of an orthonormal basis."""
    for _ in range(2):  # the second pass removes the rounding of the first
        columns = columns - basis @ (basis.T @ columns)
    return columns


def own_outputs(system: Jacobian, u: Signal, sizes: Array) -> Array:
    """(inputs, outputs): whether the output is one that the input is chiefly for. Each input has
    one, and each output has one. `sizes` (outputs,) take out the outputs' units."""
    from scipy.optimize import linear_sum_assignment

    samples, inputs = u.shape
    impulses = np.eye(samples, 1)[None] * np.eye(inputs)[:, None]
    strengths = np.array([np.linalg.norm(system.forward(v), axis=0) for v in impulses]) / sizes
    strengths = np.nan_to_num(strengths, posinf=0.0)
    strengths = strengths / (strengths.max(axis=1, keepdims=True) + 1e-300) + 1e-12
    is_own = np.zeros(strengths.shape, bool)
    is_own[
        linear_sum_assignment(np.log(strengths) + 1e-6 * np.eye(*strengths.shape), maximize=True)
    ] = True
    spare_inputs, spare_outputs = ~is_own.any(axis=1), ~is_own.any(axis=0)
    is_own[spare_inputs, strengths[spare_inputs].argmax(axis=1)] = True
    is_own[strengths[:, spare_outputs].argmax(axis=0), spare_outputs] = True
    return is_own
