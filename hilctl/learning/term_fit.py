"""Fitting terms of the reference to learned inputs, by the error that a misfit would cause.

For each move, the gains θ minimise ‖e − H G (u0 + Φ θ − u)‖², where u left the error e.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hilctl.estimation.bands import white_variance
from hilctl.learning.moves import Move
from hilctl.optimal.selection import CONFOUNDED, Regression, own_outputs
from hilctl.signals.signal import Array, Signal
from hilctl.task.terms import Function, Term, function_of

_MOST_ENTRIES = 20_000_000  # of the regression, which is thinned to so many
# What the terms leave counts as so many independent observations in each output.
_OBSERVATIONS = 2
_Z95 = 1.96
_MOST_MISFIT = 3.0  # times the learned input, by which the fitted one may differ from it
# A dead time of about so many samples may hide in the gains, each passing a part to the next, up
# to this share of it.
_HIDDEN_SAMPLES, _MOST_HIDDEN = 2.0, 0.05
_BELOW: dict[Function, Function] = {
    "velocity": "position",
    "acceleration": "velocity",
    "jerk": "acceleration",
    "snap": "jerk",
}
# Most machines have these. Any other term must be so many standard deviations from 0.
_ORDINARY, _DETERMINED = ("velocity", "acceleration", "friction"), 1.5
# Friction holds the machine at rest if that makes the fit so many times better, and if the input
# there stays within so many times the friction.
_STICKING, _WITHIN_FRICTION = 2.0, 1.5
# Under this share of the top speed, a learned input is still ramping up to the friction.
_CREEPING = 0.05
# There is no friction if a linear model misses the moves by under this share of its effect.
_LINEAR = 0.3


@dataclass(frozen=True)
class Extra:
    """A further regressor, which is no term: an input (samples, inputs) for each move."""

    signals: Sequence[Signal]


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
        self.terms = terms
        self._extras = extras
        self._required = required
        self._u0 = moves[-1].task.u0
        self._scales = np.max([_travel(move) for move in moves], axis=0)
        names = {term.function for term in terms}
        values = values or partial(_values, advance=advance)
        self._functions = [{name: values(name, move) for name in names} for move in moves]
        self._systems = [move.known.model.sizing_jacobian(move.u) for move in moves]
        last = moves[-1]
        self._is_own = own_outputs(self._systems[-1], last.u, self._scales)
        self._may_rub = np.ones(len(self._u0), bool)
        self._regression, self.kept, self._is_sticking = self._best()
        if frictionless := self._frictionless():
            self._may_rub[frictionless] = False
            self._regression, self.kept, self._is_sticking = self._best()
        self.values = self._regression.solve(self.kept)[0]

    @property
    def gains(self) -> dict[Term, float]:
        pairs = zip(self.kept, self.values.tolist(), strict=True)
        return {
            self.terms[index]: value for index, value in sorted(pairs) if index < len(self.terms)
        }

    @property
    def extra_gains(self) -> Array:
        gains = np.zeros(len(self.terms) + len(self._extras))
        gains[self.kept] = self.values
        return gains[len(self.terms) :]

    @property
    def rms_errors(self) -> Array:
        """(outputs,): what the model expects of the gains alone, on the moves that were fitted."""
        errors = []
        for number, move in enumerate(self.moves):
            misfit = move.u - self._u0 - self._fitted(self.kept, self.values, number)
            if self._is_sticking:
                misfit = misfit * self._moving(number)
            errors.append(move.error + self._effect(number, misfit) * self._scales)
        return np.sqrt(np.mean(np.vstack(errors) ** 2, axis=0))

    @cached_property
    def margins(self) -> dict[Term, float]:
        """Half of each 95% interval."""
        gains = self.gains
        deviations = self._deviations_with_lags()
        hidden_seconds = _HIDDEN_SAMPLES * self.moves[-1].task.ts
        margins = {}
        for term, gain in gains.items():
            below = _BELOW.get(term.function)
            lower = gains.get(replace(term, function=below), 0.0) if below else 0.0
            hidden = min(hidden_seconds * abs(lower), _MOST_HIDDEN * abs(gain))
            margins[term] = float(np.hypot(_Z95 * deviations[self.terms.index(term)], hidden))
        return margins

    def undetermined(self) -> list[Term]:
        """The candidates that these moves cannot tell from the kept terms, or do not excite."""
        others = [index for index in range(len(self.terms)) if index not in self.kept]
        lengths = np.linalg.norm(self._regression.outside(self.kept, others), axis=0)
        return [
            self.terms[i]
            for i, length in zip(others, lengths, strict=True)
            if length <= 10 * CONFOUNDED
        ]

    def is_coupling(self, term: Term) -> bool:
        return term.function != "offset" and not self._is_own[term.input, term.output]

    def _best(self) -> tuple[Regression, list[int], bool]:
        """At rest, friction holds the machine under any small input. The learned one is arbitrary
        there, so if there is friction, only the samples in motion count. The flag says so."""
        whole = self._regression_over([np.ones(move.u.shape, bool) for move in self.moves])
        kept = self._select(whole)
        # Terms that the user names have to make do, and the slowest samples matter to them too.
        slowest = _CREEPING if self._required is None else 0.0
        moving = [self._moving(index, slowest) for index in range(len(self.moves))]
        if all(mask.all() for mask in moving) or not all(mask.any() for mask in moving):
            return whole, kept, False
        partial = self._regression_over(moving)
        kept_moving = self._select(partial)
        values, residual = partial.solve(kept_moving)
        is_better = _STICKING * np.sum(residual**2) < np.sum(whole.solve(kept)[1] ** 2)
        if is_better and self._sticks(kept_moving, values, moving):
            return partial, kept_moving, True
        return whole, kept, False

    def _frictionless(self) -> list[int]:
        """The inputs whose friction only stands in for something linear, such as a dead time.
        Real friction of that size would show in what a linear model cannot explain."""
        if not all(move.known.model.is_affine for move in self.moves):
            return []
        misses = np.linalg.norm(np.vstack(list(map(_miss, self.moves))) / self._scales, axis=0)
        numbers, found = range(len(self.moves)), []
        for index, value in zip(self.kept, self._regression.solve(self.kept)[0], strict=True):
            term = self.terms[index] if index < len(self.terms) else None
            if term and term.function == "friction" and not self.is_coupling(term):
                effects = [self._effect(n, value * self._signal(index, n)) for n in numbers]
                sizes = np.linalg.norm(np.vstack(effects), axis=0)
                if misses[term.output] < _LINEAR * sizes[term.output]:
                    found.append(term.input)
        return found

    def _select(self, regression: Regression) -> list[int]:
        extras = list(range(len(self.terms), len(self.terms) + len(self._extras)))
        allowed = {
            index: term
            for index, term in enumerate(self.terms)
            if term.function != "friction"
            or self._may_rub[term.input]
            or self._required is not None
        }
        own = [i for i, term in allowed.items() if not self.is_coupling(term)]
        couplings = {i: term for i, term in allowed.items() if self.is_coupling(term)}
        kept = self._plausible(regression, regression.independent(own + extras))
        if self._required is not None:
            kept = regression.independent(
                kept + [i for i in couplings if self.terms[i] in self._required]
            )
            return regression.forward(kept, couplings)
        # Terms can be of use only together, so begin with all of an input's own.
        kept = regression.forward(kept, couplings)
        # The unusual ones go first, since they can mimic the ordinary.
        while (doubtful := self._most_doubtful(regression, kept)) is not None:
            kept.remove(doubtful)
        kept = regression.backward(kept)
        for acceleration, jerk in self._lags(kept).items():
            if jerk in kept:
                continue
            values = regression.solve([*kept, jerk])[0]
            lag = values[-1] / values[kept.index(acceleration)]
            if 0 < lag < _HIDDEN_SAMPLES * self.moves[-1].task.ts:
                kept.append(jerk)
        return regression.independent(kept)

    def _lags(self, kept: list[int]) -> dict[int, int]:
        """For each kept acceleration beside a friction, its jerk.

        A held input comes late, which takes a little jerk. One move hardly determines that, but
        without it the friction and the velocity share its work, and each is off by a tenth.
        """
        places = {term: index for index, term in enumerate(self.terms)}
        lags = {}
        for term, index in places.items():
            friction, jerk = (places.get(replace(term, function=f)) for f in ("friction", "jerk"))
            is_rubbing = term.function == "acceleration" and index in kept and friction in kept
            if is_rubbing and jerk is not None:
                lags[index] = jerk
        return lags

    def _deviations_with_lags(self) -> dict[int, float]:
        """Of the kept gains, if a lag that the moves leave open lies among the hidden samples."""
        regression, lags = self._regression, self._lags(self.kept)
        narrow = [index for index in self.kept if index not in lags.values()]
        wide = regression.independent([*narrow, *lags.values()])
        known = dict(zip(narrow, _deviations(regression, narrow) ** 2, strict=True))
        variances = known | dict(zip(wide, _deviations(regression, wide) ** 2, strict=True))
        half_range = _HIDDEN_SAMPLES / 2 * self.moves[-1].task.ts
        for acceleration, jerk in lags.items():
            bound = half_range * self.values[self.kept.index(acceleration)] / _Z95
            share = min(bound**2 / (variances.get(jerk) or np.inf), 1.0)
            for index, term in enumerate(self.terms):
                if index in variances and term.input == self.terms[jerk].input:
                    least = known.get(index, 0.0)
                    variances[index] = least + share * (variances[index] - least)
        return {index: float(np.sqrt(variance)) for index, variance in variances.items()}

    def _plausible(self, regression: Regression, kept: list[int]) -> list[int]:
        """Without any term that the output hardly feels, such as an offset behind an integrator.
        Its gain could be anything, and the input would then be nothing like the learned one."""
        kept = list(kept)
        learned = np.vstack([move.u for move in self.moves]) - self._u0
        sizes = np.linalg.norm(learned, axis=0)
        sizes = np.where(sizes > 0, sizes, np.inf)
        numbers = range(len(self.moves))
        while kept:
            values = regression.solve(kept)[0]
            fitted, parts = np.zeros_like(learned), []
            for index, value in zip(kept, values, strict=True):
                part = value * np.vstack([self._signal(index, number) for number in numbers])
                fitted += part
                parts.append(np.linalg.norm(part, axis=0) / sizes)
            misfits = np.linalg.norm(fitted - learned, axis=0) / sizes
            if not misfits.max() > self._most_misfit:
                break
            del kept[int(np.argmax(np.array(parts)[:, np.argmax(misfits)]))]
        return kept

    @cached_property
    def _most_misfit(self) -> float:
        """Over the learned input. A run that has learned little of its move needs far more."""
        effects = [self._effect(n, move.u - self._u0) for n, move in enumerate(self.moves)]
        left = np.linalg.norm(np.vstack([move.error for move in self.moves]) / self._scales)
        return _MOST_MISFIT * float(1 + left / (np.linalg.norm(np.vstack(effects)) or 1e-300))

    def _most_doubtful(self, regression: Regression, kept: list[int]) -> int | None:
        """A term that merely stands in for what no term describes, and would harm another move."""
        values = regression.solve(kept)[0]
        gains = {self.terms[i]: v for i, v in zip(kept, values, strict=True) if i < len(self.terms)}
        scores = {}
        for index, value, deviation in zip(
            kept, values, _deviations(regression, kept), strict=True
        ):
            if index >= len(self.terms):
                continue
            term = self.terms[index]
            if term.function == "friction" and not self._extras and _aids_motion(term, gains):
                return index
            if term.function not in _ORDINARY or self.is_coupling(term):
                scores[index] = abs(value) / (deviation or 1e-300)
        least = min(scores, key=scores.__getitem__, default=None)
        return least if least is not None and scores[least] < _DETERMINED else None

    def _moving(self, index: int, slowest: float = 0.0) -> Array:
        """(samples, inputs): whether an output of that input's own cannot stick, or moves at more
        than that share of its top speed."""
        if "friction" not in self._functions[index]:
            return np.ones(self.moves[index].u.shape, bool)
        is_moving = self._functions[index]["friction"] != 0
        if slowest:
            speed = np.abs(self._functions[index]["velocity"])
            is_moving &= speed > slowest * speed.max(axis=0)
        return (is_moving @ self._is_own.T) | ~self._may_rub

    def _sticks(self, kept: list[int], values: Array, moving: list[Array]) -> bool:
        """Whether each input's misfit at rest is within the friction that was fitted for it."""
        frictions = np.zeros(len(self._u0))
        for index, value in zip(kept, values, strict=True):
            if index < len(self.terms) and self.terms[index].function == "friction":
                frictions[self.terms[index].input] += abs(value)
        squares = np.zeros(len(self._u0))
        for number, (move, mask) in enumerate(zip(self.moves, moving, strict=True)):
            misfit = np.where(mask, 0.0, self._u0 + self._fitted(kept, values, number) - move.u)
            squares = np.maximum(
                squares, np.sum(misfit**2, axis=0) / np.maximum(np.sum(~mask, axis=0), 1)
            )
        return bool(frictions.any() and np.all(np.sqrt(squares) <= _WITHIN_FRICTION * frictions))

    def _fitted(self, kept: list[int], values: Array, number: int) -> Signal:
        """What those terms add to the input of one move."""
        parts = (v * self._signal(index, number) for index, v in zip(kept, values, strict=True))
        return sum(parts, np.zeros_like(self.moves[number].u))

    def _signal(self, index: int, number: int) -> Signal:
        """A regressor's input in one move."""
        if index >= len(self.terms):
            return self._extras[index - len(self.terms)].signals[number]
        term, signal = self.terms[index], np.zeros_like(self.moves[number].u)
        signal[:, term.input] = self._functions[number][term.function][:, term.output]
        return signal

    def _regression_over(self, masks: list[Array]) -> Regression:
        count = len(self.terms) + len(self._extras)
        stride = 1 + count * sum(move.error.size for move in self.moves) // _MOST_ENTRIES
        columns, targets = [], []
        for number, (move, mask) in enumerate(zip(self.moves, masks, strict=True)):
            inputs = [move.u - self._u0, *(self._signal(index, number) for index in range(count))]
            effects = [self._effect(number, mask * v)[::stride] for v in inputs]
            columns.append(effects[1:])
            targets.append(effects[0] + move.error[::stride] / self._scales)
        return Regression(np.concatenate(columns, axis=1), np.vstack(targets))

    def _effect(self, number: int, v: Signal) -> Signal:
        """Of a change of the input, on the scaled outputs."""
        if not v.any():
            return np.zeros_like(self.moves[number].error)
        return self.moves[number].known.likeliest(self._systems[number].forward(v)) / self._scales


def _deviations(regression: Regression, kept: list[int]) -> Array:
    """Of the kept gains. What the terms leave is mostly no noise, and may mimic one of them."""
    residual = regression.solve(kept)[1]
    noise = white_variance(residual)
    structure = np.maximum(np.sum(residual**2, axis=0) - len(residual) * noise, 0.0)
    reach = np.sum(regression.influence(kept) ** 2, axis=1)
    return np.sqrt(reach @ (noise + structure / _OBSERVATIONS))


def _miss(move: Move) -> Signal:
    """What the corrected model does not explain of the whole move, from rest on."""
    model = move.known.model
    at_rest = model.simulate(move.task.rest_input())
    predicted = at_rest + move.known.likeliest(model.simulate(move.u) - at_rest)
    return move.task.reference - move.error - predicted


def _aids_motion(friction: Term, gains: dict[Term, float]) -> bool:
    """Friction takes more of the input that moves the machine, and never less."""
    for function in ("acceleration", "velocity"):
        if gain := gains.get(replace(friction, function=function)):
            return gain * gains[friction] < 0
    return False


def _values(name: Function, move: Move, advance: float) -> Signal:
    task = move.task
    values = function_of(name, task.reference, task.ts, task.horizon)
    return values + advance * task.horizon.slope(values) if advance else values


def _travel(move: Move) -> Array:
    """(outputs,): how far each moves, or if it does not, the size by which the task judges it."""
    travel = np.ptp(move.task.reference, axis=0)
    return np.where(travel > 0, travel, move.task.sizes)
