"""Fitting terms of the reference to learned inputs, by the error that a misfit would cause.

For each move, the gains θ minimise ‖e − H G (u0 + Φ θ − u)‖², where u left the error e.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from hilctl.learning.moves import Move
from hilctl.learning.regressors import Extra, Regressors
from hilctl.learning.term_choice import HIDDEN_SAMPLES, chosen, deviations, lags, named
from hilctl.optimal.selection import CONFOUNDED, Regression
from hilctl.signals.signal import Array, Signal
from hilctl.task.terms import Function, Term, function_of

_Z95 = 1.96
# Through a hidden dead time each gain passes a part to the next, up to this share of it.
_MOST_HIDDEN = 0.05
_BELOW: dict[Function, Function] = {
    "velocity": "position",
    "acceleration": "velocity",
    "jerk": "acceleration",
    "snap": "jerk",
}
# Friction holds the machine at rest if that makes the fit so many times better, and if the input
# there stays within so many times the friction.
_STICKING, _WITHIN_FRICTION = 2.0, 1.5
# Under this share of the top speed, a learned input is still ramping up to the friction.
_CREEPING = 0.05
# There is no friction if a linear model misses the moves by under this share of its effect.
_LINEAR = 0.3


class TermFit:
    """`terms` are the candidates, simplest first. Given a list of `required` ones, it keeps those
    and all of each input's own. Each term is taken `advance` samples early, a fraction of one,
    unless `values` gives the signal of each function in a move."""

    def __init__(
        self,
        moves: Sequence[Move],
        terms: Sequence[Term],
        extras: Sequence[Extra] = (),
        *,
        required: Sequence[Term] | None = None,
        advance: float = 0.0,
        values: Callable[[Function, Move], Signal] | None = None,
    ) -> None:
        self.moves = moves
        self._regressors = Regressors(
            moves, terms, extras, values or partial(_values, advance=advance)
        )
        self._required = required
        self._may_rub = np.ones(moves[-1].u.shape[1], bool)
        self._fit()
        if frictionless := self._frictionless():
            self._may_rub[frictionless] = False
            self._fit()

    @property
    def gains(self) -> dict[Term, float]:
        return self._regressors.gains(self._kept, self._values)

    @property
    def extra_gains(self) -> Array:
        gains = np.zeros(len(self._regressors))
        gains[self._kept] = self._values
        return gains[len(self._regressors.terms) :]

    @property
    def rms_errors(self) -> Array:
        """(outputs,): what the model expects of the gains alone, on the moves that were fitted."""
        regressors, errors = self._regressors, []
        for number, move in enumerate(self.moves):
            misfit = regressors.misfit(self._kept, self._values, number)
            if self._is_sticking:
                misfit = misfit * self._free(number)
            errors.append(move.error + regressors.effect(number, misfit) * regressors.scales)
        return np.sqrt(np.mean(np.vstack(errors) ** 2, axis=0))

    @cached_property
    def margins(self) -> dict[Term, float]:
        """Half of each 95% interval."""
        gains, variances = self.gains, self._variances()
        hidden_seconds = HIDDEN_SAMPLES * self._regressors.ts
        margins = {}
        for term, gain in gains.items():
            below = _BELOW.get(term.function)
            lower = gains.get(replace(term, function=below), 0.0) if below else 0.0
            hidden = min(hidden_seconds * abs(lower), _MOST_HIDDEN * abs(gain))
            margins[term] = float(np.hypot(_Z95 * np.sqrt(variances[term]), hidden))
        return margins

    def undetermined(self) -> list[Term]:
        """The candidates that these moves cannot tell from the kept terms, or do not excite."""
        terms = self._regressors.terms
        others = [index for index in range(len(terms)) if index not in self._kept]
        lengths = np.linalg.norm(self._regression.outside(self._kept, others), axis=0)
        pairs = zip(others, lengths, strict=True)
        return [terms[index] for index, length in pairs if length <= 10 * CONFOUNDED]

    def is_coupling(self, term: Term) -> bool:
        return self._regressors.is_coupling(term)

    def _fit(self) -> None:
        """At rest, friction holds the machine under any small input. The learned one is arbitrary
        there, so if there is friction, only the samples in motion count."""
        regressors = self._regressors
        self._regression = regressors.regression([np.ones(m.u.shape, bool) for m in self.moves])
        self._kept = self._select(self._regression)
        self._values, residual = self._regression.solve(self._kept)
        self._is_sticking = False

        # Terms that the user names have to make do, and the slowest samples matter to them too.
        slowest = _CREEPING if self._required is None else 0.0
        masks = [self._free(number, slowest) for number in regressors.numbers]
        if all(mask.all() for mask in masks) or not all(mask.any() for mask in masks):
            return
        in_motion = regressors.regression(masks)
        kept = self._select(in_motion)
        values, residual_in_motion = in_motion.solve(kept)
        is_better = _STICKING * np.sum(residual_in_motion**2) < np.sum(residual**2)
        if is_better and self._sticks(kept, values, masks):
            self._regression = in_motion
            self._kept = kept
            self._values = values
            self._is_sticking = True

    def _select(self, regression: Regression) -> list[int]:
        if self._required is not None:
            return named(self._regressors, regression, self._required)
        frictions = (term for term in self._regressors.terms if term.function == "friction")
        barred = {term for term in frictions if not self._may_rub[term.input]}
        return chosen(self._regressors, regression, barred)

    def _free(self, number: int, slowest: float = 0.0) -> Array:
        """(samples, inputs): where no friction can be holding the machine."""
        return self._regressors.moving(number, slowest) | ~self._may_rub

    def _sticks(self, kept: list[int], values: Array, masks: list[Array]) -> bool:
        """Whether each input's misfit at rest is within the friction that was fitted for it."""
        frictions = np.zeros(len(self._may_rub))
        for term, gain in self._regressors.gains(kept, values).items():
            if term.function == "friction":
                frictions[term.input] += abs(gain)
        worst = np.zeros(len(self._may_rub))
        for number, mask in enumerate(masks):
            misfit = np.where(mask, 0.0, self._regressors.misfit(kept, values, number))
            at_rest = np.maximum(np.sum(~mask, axis=0), 1)
            worst = np.maximum(worst, np.sqrt(np.sum(misfit**2, axis=0) / at_rest))
        return bool(frictions.any() and np.all(worst <= _WITHIN_FRICTION * frictions))

    def _frictionless(self) -> list[int]:
        """The inputs whose friction only stands in for something linear, such as a dead time.
        Real friction of that size would show in what a linear model cannot explain."""
        regressors = self._regressors
        if not all(move.known.model.is_affine for move in self.moves):
            return []
        misses = np.linalg.norm(np.vstack(list(map(_miss, self.moves))) / regressors.scales, axis=0)
        found = []
        for term, gain in self.gains.items():
            if term.function != "friction" or self.is_coupling(term):
                continue
            index = regressors.terms.index(term)
            effects = [
                regressors.effect(n, regressors.signal(index, n)) for n in regressors.numbers
            ]
            size = abs(gain) * np.linalg.norm(np.vstack(effects)[:, term.output])
            if misses[term.output] < _LINEAR * size:
                found.append(term.input)
        return found

    def _variances(self) -> dict[Term, float]:
        """Of the gains, if a lag that the moves leave open lies among the hidden samples.

        Each lies between that with the lag known and that with the lag free.
        """
        regressors, regression = self._regressors, self._regression
        jerks = lags(regressors, self._kept)
        narrow = [index for index in self._kept if index not in jerks.values()]
        wide = regression.independent([*narrow, *jerks.values()])
        known = regressors.gains(narrow, deviations(regression, narrow) ** 2)
        variances = known | regressors.gains(wide, deviations(regression, wide) ** 2)
        for acceleration, index in jerks.items():
            jerk, mass = regressors.terms[index], self.gains[regressors.terms[acceleration]]
            prior = (mass * HIDDEN_SAMPLES / 2 * regressors.ts / _Z95) ** 2
            share = min(prior / (variances.get(jerk) or np.inf), 1.0)
            for term in [each for each in variances if each.input == jerk.input]:
                least = known.get(term, 0.0)
                variances[term] = least + share * (variances[term] - least)
        return variances


def _miss(move: Move) -> Signal:
    """What the corrected model does not explain of the whole move, from rest on."""
    model = move.known.model
    at_rest = model.simulate(move.task.rest_input())
    predicted = at_rest + move.known.likeliest(model.simulate(move.u) - at_rest)
    return move.task.reference - move.error - predicted


def _values(name: Function, move: Move, advance: float) -> Signal:
    task = move.task
    values = function_of(name, task.reference, task.ts, task.horizon)
    return values + advance * task.horizon.slope(values) if advance else values
