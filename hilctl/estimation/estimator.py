"""Taking in one trial: clean it, judge it, refit the model, and estimate the repeating error."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from hilctl.estimation import nuisance
from hilctl.estimation.bands import power, white_variance
from hilctl.estimation.belief import Belief, Filter
from hilctl.estimation.correction_fit import fit_correction
from hilctl.estimation.estimate import Estimate, has_few_samples
from hilctl.estimation.evidence import IN_USE, Evidence
from hilctl.estimation.input_error import fit_input_error
from hilctl.estimation.nuisance import Nuisance
from hilctl.estimation.parameters import Fit, fit_parameters
from hilctl.estimation.posterior import Posterior
from hilctl.estimation.quantum import quantum, rounding_variance
from hilctl.estimation.scaling import gains_and_weights, output_scales
from hilctl.estimation.spikes import despiked
from hilctl.estimation.start import initial_responses
from hilctl.estimation.steps import is_of_the_noise, keep_step
from hilctl.estimation.surprise import Event, Judge
from hilctl.estimation.tuning import NEGLIGIBLE, SIGNIFICANT, STEPS
from hilctl.knowledge.correction import Correction
from hilctl.knowledge.knowledge import Knowledge
from hilctl.lifted.choice import with_states
from hilctl.lifted.trial_map import TrialMap
from hilctl.optimal.anchor import anchored, is_unstable
from hilctl.optimal.newton import iterates
from hilctl.signals.signal import Array, Signal
from hilctl.task.trial import Trial

_ROUNDING = 1e-15  # of the output's size
# The trials that the named parameters are fitted to. Each of the first so many causes a refit.
_RECORDS = 4
# A model runs where the machine does if it misses it by under so many times the noise's power.
_NEAR = 4.0
# With few samples, a trial is judged only once so many innovations show what is usual.
_FEWEST_INNOVATIONS = 3


@dataclass(frozen=True)
class News:
    """What one trial brought. `spikes` are samples, and `fit` is there if it caused a refit."""

    estimate: Estimate
    events: Sequence[Event]
    spikes: Array
    fit: Fit | None


class Estimator:
    """It keeps nothing but caches, so that a run goes on from its journal alone.

    Only a law that steps on the model needs it `anchored` to the machine, or its parameters refit.
    `recorded` gives a trial's output as the sensor gave it, if that was at another rate.
    """

    def __init__(
        self,
        given: TrialMap,
        recall: Callable[[int], Trial],
        recorded: Callable[[int], Signal] | None = None,
        *,
        refit: bool,
        anchor: bool,
    ) -> None:
        self._given = given
        self._recorded = recorded or (lambda number: recall(number).y)
        self._task = task = given.task
        self._refit = refit and given.can_refit and bool(given.model.parameters)
        self._steps_on_it = anchor
        self._anchor = anchor and iterates(given)

        @lru_cache(IN_USE)
        def cleaned(number: int) -> tuple[Trial, Array]:
            trial = recall(number)
            y, spikes = despiked(trial.y, lambda: [task.reference, given.simulate(trial.u)])
            if len(spikes):
                trial = replace(trial, y=y, error=task.counted(task.reference - y), ripple=0.0)
            return trial, spikes

        self._cleaned = cleaned
        # The latest evidence, and the parameters and the scales that it is for.
        self._latest: tuple[object, Evidence] | None = None

    def update(self, before: Belief, number: int) -> News:
        # A filter is large, and is only ever replaced.
        belief = replace(copy.deepcopy(replace(before, filter=None)), filter=before.filter)
        if belief.count == 0 and not self._unstable:
            belief.scales = output_scales(self._task, self._trial(number).error).tolist()
        belief.latest = number
        belief.count += 1
        belief.quanta = self._quanta(belief, number)
        white = self._white(belief, number)
        evidence = self._evidence(belief)
        belief.first_error = belief.first_error or power(evidence.error(number))

        events, is_informative = self._admit(belief, evidence, white)
        fit = self._fit_parameters(belief) if self._is_refit_due(belief, is_informative) else None
        if fit or not belief.gains:
            model = self._evidence(belief).model
            gains, weights = gains_and_weights(model, self._trial(number).u, evidence.scales)
            belief.gains, belief.weights = gains.tolist(), weights.tolist()

        evidence = self._anchored(belief)
        has_new_steps = is_informative or belief.steps != before.steps
        if fit or (has_new_steps and not self._can_wait(belief, evidence, events)):
            self._fit_correction(belief, evidence, white)
        estimate = self._estimate(belief, evidence)
        if self._note_nuisances(estimate) and belief.steps:  # they were taken for the model's error
            self._fit_correction(belief, evidence, white)
            estimate = self._estimate(belief, evidence)
            self._note_nuisances(estimate)
        if estimate.drift:
            belief.steady_since = max(belief.steady_since, belief.window[-2])
        belief.relative_error = estimate.relative_error(number)
        return News(estimate, events, self._cleaned(number)[1], fit)

    def estimate(self, belief: Belief, also: int | None = None) -> Estimate:
        """That of a stored belief. It `also` covers a trial that the operator has gone back to."""
        if also is not None and self._unstable:
            belief = replace(belief, window=[*belief.window, also])
        return self._estimate(belief, self._anchored(belief), also)

    def knowledge(self, belief: Belief) -> Knowledge:
        """What a stored belief knows, without the cost of an estimate. No step confirms it."""
        evidence = self._evidence(belief)
        if belief.filter is None:
            return Knowledge(self._given, evidence.model)
        correction = self._correction(belief).rescaled(evidence.scales)
        return Knowledge(self._given, evidence.model, correction)

    def _admit(self, belief: Belief, evidence: Evidence, white: Array) -> tuple[list[Event], bool]:
        """Take in the latest trial. Return what happened, and whether its step shows anything."""
        number = belief.latest
        if self._unstable:
            belief.window = [*belief.window, number][-_RECORDS:]
            return [], False
        known = self._shapes(belief, number)
        usual = self._candidates(belief, number, wanted=belief.count > 1)
        shapes = list(map(nuisance.with_shift, known, usual))
        correction = self._correction(belief)
        floor = self._least_surprise(belief, white)
        judge = Judge(evidence, correction, shapes, np.array(belief.gains), floor)
        events = judge.admit(belief, number)
        return events, belief.suspect is None and keep_step(
            belief, evidence, white, correction.gain
        )

    def _least_surprise(self, belief: Belief, white: Array) -> float:
        """The power under which an innovation is noise."""
        if not has_few_samples(self._task):
            return float(white.mean())
        # The power of a few samples is mostly chance, and so is that of the innovations before.
        if len(belief.innovations) < _FEWEST_INNOVATIONS:
            return np.inf
        return float(white.mean() + SIGNIFICANT * np.median(belief.innovations))

    # The model

    def _evidence(self, belief: Belief) -> Evidence:
        key = dict(belief.parameters), list(belief.scales)
        if self._latest is None or self._latest[0] != key:
            model = self._given.refitted(belief.parameters)
            self._latest = key, Evidence(model, self._trial, self._scales(belief))
        return self._latest[1]

    def _scales(self, belief: Belief) -> Array:
        return np.array(belief.scales) if belief.scales else np.ones(self._given.model.outputs)

    def _is_refit_due(self, belief: Belief, is_informative: bool) -> bool:
        """Refits grow rarer, since it is soon only the correction that still changes."""
        if not self._refit or belief.suspect is not None:
            return False
        if self._unstable or belief.count < _RECORDS:
            return True
        since = belief.count - belief.refitted_at
        has_just_changed = belief.latest - belief.changed <= _RECORDS
        return is_informative and (has_just_changed or 2 * since >= belief.refitted_at)

    def _fit_parameters(self, belief: Belief) -> Fit:
        fit = fit_parameters(
            with_states(self._given),
            self._records(belief),
            belief.parameters,
            unstable=self._unstable,
            scales=self._scales(belief),
        )
        belief.parameters = dict(fit.model.parameters)
        belief.refitted_at = belief.count
        return fit

    def _records(self, belief: Belief) -> list[tuple[Signal, Signal]]:
        """The input and the output of the latest trial, and of those of the latest steps."""
        stepped = [n for step in belief.steps[::-1] for n in step if n >= belief.changed]
        numbers = belief.window[::-1] if self._unstable else [belief.window[-1], *stepped]
        trials = map(self._trial, list(dict.fromkeys(numbers))[:_RECORDS])
        return [(trial.u, trial.y) for trial in trials]

    def _anchored(self, belief: Belief) -> Evidence:
        """A nonlinear model that runs far from the machine has the wrong slopes."""
        evidence = self._evidence(belief)
        if not self._anchor:
            return evidence
        model = with_states(evidence.model)
        trial = self._trial(belief.window[-1])
        noise = float(self._white(belief, belief.latest).mean())
        if self._unstable:
            model = fit_input_error(model, self._records(belief))
        else:
            miss = power(evidence.counted(trial.y) - evidence.expected(trial.number))
            if miss < NEGLIGIBLE * belief.first_error + _NEAR * noise:
                return evidence
        gains = np.array([belief.gains])
        q = np.array([belief.weights]) / evidence.scales**2
        model = anchored(model, trial, gains, q, noise=noise, unstable=self._unstable)
        return Evidence(model, self._trial, evidence.scales)

    # The correction

    def _correction(self, belief: Belief) -> Correction:
        if belief.filter is None:
            return Correction.plain(self._given.model.outputs)
        return belief.filter.correction(self._task.horizon)

    def _can_wait(self, belief: Belief, evidence: Evidence, events: Sequence[Event]) -> bool:
        """A law that chases the noise makes a step in every trial, and each shows next to nothing.
        If no law steps on the correction, it takes such steps in several at a time."""
        if self._steps_on_it or events or belief.filter is None or belief.count % STEPS == 0:
            return False
        return is_of_the_noise(belief, evidence)

    def _fit_correction(self, belief: Belief, evidence: Evidence, white: Array) -> None:
        belief.filter = None
        steps = [evidence.step(*pair) for pair in belief.steps]
        if not steps:
            return
        known = self._shapes(belief, belief.window[-1])
        usual = self._candidates(belief, belief.window[-1])
        shapes = [list(map(nuisance.with_shift, known, usual, step.expected.T)) for step in steps]
        # A drift biases the small steps, which would then outvote the large ones.
        is_steady = belief.steady_since <= belief.changed
        is_static = self._task.points is not None
        if fitted := fit_correction(steps, white, shapes, static=is_static, forget=is_steady):
            belief.filter = Filter.of(fitted)

    # The error

    def _estimate(self, belief: Belief, evidence: Evidence, also: int | None = None) -> Estimate:
        latest = belief.window[-1]
        numbers = [latest] if self._unstable else belief.window
        if also is not None and also not in numbers:
            numbers = sorted([*numbers, also])
        correction = self._correction(belief)
        white = self._white(belief, latest)
        candidates = self._candidates(belief, latest, wanted=len(numbers) > 1)
        posterior = Posterior(
            evidence, correction, numbers, belief.changed, white, self._rounding(belief), candidates
        )
        return Estimate(self._given, belief, evidence, correction, posterior, self._unstable)

    def _note_nuisances(self, estimate: Estimate) -> bool:
        """Return whether one is new."""
        belief = estimate.belief
        known = {(i, kind) for i, each in enumerate(belief.nuisances) for kind, _ in each}
        belief.nuisances = [
            [(found.kind, found.frequency) for found in output.nuisances]
            for output in estimate.posterior.outputs
        ]
        return any(
            (i, kind) not in known for i, each in enumerate(belief.nuisances) for kind, _ in each
        )

    def _candidates(self, belief: Belief, number: int, wanted: bool = True) -> list[list[Nuisance]]:
        """For each output, the nuisances that it may have."""
        y = self._trial(number).y / self._scales(belief)
        if not wanted or self._task.points is not None or len(y) < nuisance.SHORTEST:
            return [[] for _ in y.T]
        pairs = zip(y.T, self._starts, strict=True)
        return [nuisance.usual(output, starts, self._task.horizon) for output, starts in pairs]

    def _shapes(self, belief: Belief, number: int) -> list[Array]:
        """For each output, (shapes, samples) of the nuisances that it is known to have."""
        samples = len(self._task.reference[self._task.rows])
        shapes = []
        for i, usual in enumerate(self._candidates(belief, number, wanted=any(belief.nuisances))):
            known = belief.nuisances[i] if belief.nuisances else []
            found = [each for each in usual if (each.kind, 0.0) in known]
            found += [Nuisance.line(f, samples) for kind, f in known if kind == "line"]
            shapes.append(np.vstack([np.zeros((0, samples)), *(each.shapes for each in found)]))
        return shapes

    # What needs working out only once

    def _trial(self, number: int) -> Trial:
        return self._cleaned(number)[0]

    def _white(self, belief: Belief, number: int) -> Array:
        """(outputs,): the variance of a trial's white noise, which is at least its rounding."""
        scales = self._scales(belief)
        y = self._trial(number).y / scales
        size = np.maximum(np.abs(y).max(axis=0), np.abs(self._task.reference).max(axis=0) / scales)
        arithmetic = (_ROUNDING * np.where(size > 0, size, 1.0)) ** 2
        return np.maximum(white_variance(y), self._rounding(belief)) + arithmetic

    def _rounding(self, belief: Belief) -> Array:
        """(outputs,): the variance that the sensors' counts leave at the model's rate."""
        quanta = np.array(belief.quanta or 0.0) / self._scales(belief)
        rates = self._task.rates
        is_averaged = self._task.points is None and rates.rates.decimation != "plain"
        return rounding_variance(quanta) / (rates.ratio if is_averaged else 1)

    def _quanta(self, belief: Belief, number: int) -> list[float]:
        travels = np.ptp(self._task.reference, axis=0)
        known = belief.quanta or [0.0] * len(travels)
        return list(map(quantum, self._recorded(number).T, travels, known))

    @cached_property
    def _unstable(self) -> bool:
        return is_unstable(self._given)

    @cached_property
    def _starts(self) -> list[Array]:
        """For each output, (shapes, samples) of what an initial state can do to it."""
        return initial_responses(self._given)
