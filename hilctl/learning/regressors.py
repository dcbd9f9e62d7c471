"""The terms of the reference as inputs, and what each would do to the outputs of the moves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hilctl.learning.moves import Move
from hilctl.optimal.selection import Regression, own_outputs
from hilctl.signals.signal import Array, Signal
from hilctl.task.terms import Function, Term

_MOST_ENTRIES = 20_000_000  # of the regression, which is thinned to so many


@dataclass(frozen=True)
class Extra:
    """A further regressor, which is no term: an input (samples, inputs) for each move."""

    signals: Sequence[Signal]


class Regressors:
    """The terms and then the extras, each known by its index. A move is known by its number.

    `values` gives the signal of a function of the reference, as (samples, outputs).
    """

    def __init__(
        self,
        moves: Sequence[Move],
        terms: Sequence[Term],
        extras: Sequence[Extra],
        values: Callable[[Function, Move], Signal],
    ) -> None:
        self.moves = moves
        self.terms = terms
        self.extras = extras
        self.numbers = range(len(moves))
        self.u0 = moves[-1].task.u0
        self.ts = moves[-1].task.ts
        self.scales = np.max([_travel(move) for move in moves], axis=0)
        names = {term.function for term in terms}
        self._functions = [{name: values(name, move) for name in names} for move in moves]
        self._systems = [move.known.model.sizing_jacobian(move.u) for move in moves]
        self._is_own = own_outputs(self._systems[-1], moves[-1].u, self.scales)

    def __len__(self) -> int:
        return len(self.terms) + len(self.extras)

    def is_coupling(self, term: Term) -> bool:
        return term.function != "offset" and not self._is_own[term.input, term.output]

    def gains(self, kept: Sequence[int], values: Array) -> dict[Term, float]:
        """Those of the values that belong to terms, in the terms' order."""
        pairs = sorted(zip(kept, values.tolist(), strict=True))
        return {self.terms[index]: value for index, value in pairs if index < len(self.terms)}

    def learned(self, number: int) -> Signal:
        """What a move's input adds to that at rest."""
        return self.moves[number].u - self.u0

    def signal(self, index: int, number: int) -> Signal:
        """A regressor's input in one move."""
        if index >= len(self.terms):
            return self.extras[index - len(self.terms)].signals[number]
        term = self.terms[index]
        signal = np.zeros_like(self.moves[number].u)
        signal[:, term.input] = self._functions[number][term.function][:, term.output]
        return signal

    def misfit(self, kept: Sequence[int], values: Array, number: int) -> Signal:
        """What those regressors leave of a move's input."""
        parts = (v * self.signal(index, number) for index, v in zip(kept, values, strict=True))
        return self.learned(number) - sum(parts)

    def effect(self, number: int, v: Signal) -> Signal:
        """Of a change of the input, on the scaled outputs."""
        if not v.any():
            return np.zeros_like(self.moves[number].error)
        return self.moves[number].known.likeliest(self._systems[number].forward(v)) / self.scales

    def moving(self, number: int, slowest: float = 0.0) -> Array:
        """(samples, inputs): whether an output of that input's own has over that share of its top
        speed. With no friction among the terms, every sample counts as moving."""
        functions = self._functions[number]
        if "friction" not in functions:
            return np.ones(self.moves[number].u.shape, bool)
        is_moving = functions["friction"] != 0
        if slowest:
            speed = np.abs(functions["velocity"])
            is_moving &= speed > slowest * speed.max(axis=0)
        return is_moving @ self._is_own.T

    def regression(self, masks: Sequence[Array]) -> Regression:
        """In which each move's misfit counts only where its mask, (samples, inputs), is true."""
        stride = 1 + len(self) * sum(move.error.size for move in self.moves) // _MOST_ENTRIES
        columns = []
        targets = []
        for number, (move, mask) in enumerate(zip(self.moves, masks, strict=True)):
            signals = (self.signal(index, number) for index in range(len(self)))
            columns.append([self.effect(number, mask * v)[::stride] for v in signals])
            target = self.effect(number, mask * self.learned(number)) + move.error / self.scales
            targets.append(target[::stride])
        return Regression(np.concatenate(columns, axis=1), np.vstack(targets))


def _travel(move: Move) -> Array:
    """(outputs,): how far each moves, or if it does not, the size by which the task judges it."""
    travel = np.ptp(move.task.reference, axis=0)
    return np.where(travel > 0, travel, move.task.sizes)
