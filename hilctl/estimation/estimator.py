"""Taking in one trial: clean it, judge it, refit the model, and estimate the repeating error."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from hilctl.estimation import nuisance
from hilctl.estimation.bands import power, white_variance
from hilctl.estimation.belief import Belief, Filter
from hilctl.estimation.correction import Correction
from hilctl.estimation.correction_fit import fit_correction
from hilctl.estimation.estimate import Estimate
from hilctl.estimation.evidence import IN_USE, Evidence
from hilctl.estimation.input_error import fit_input_error
from hilctl.estimation.nuisance import Nuisance
from hilctl.estimation.parameters import Fit, fit_parameters
from hilctl.estimation.posterior import Posterior
from hilctl.estimation.spikes import despiked
from hilctl.estimation.surprise import Event, Judge
from hilctl.estimation.tuning import CLEARLY, NEGLIGIBLE, STEPS
from hilctl.optimal.anchor import anchored, is_unstable
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.trial import Trial
from hilctl.signals.signal import Array, Signal

_ROUNDING = 1e-15  # of the output's size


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
    """

    def __init__(
        self, model: Lifted, recall: Callable[[int], Trial], *, refit: bool, anchor: bool
    ) -> None:
        self._model, self._refit, self._anchor = model, refit, anchor

        @lru_cache(IN_USE)
        def cleaned(number: int) -> tuple[Trial, Array]:
            trial = recall(number)
            y, spikes = despiked(trial.y, lambda: [model.reference, model.simulate(trial.u)])
            if len(spikes):
                trial = Trial(number, trial.u, y, model.counted(model.reference - y))
            return trial, spikes

        self._cleaned = cleaned
        self._latest: Evidence | None = None

    def update(self, before: Belief, number: int) -> News:
        belief, white = copy.deepcopy(before), self._white(number)
        evidence = self._evidence(belief.parameters)
        belief.latest, belief.count = number, belief.count + 1
        belief.first_error = belief.first_error or power(evidence.error(number))
        events: list[Event] = []
        if self._unstable:
            belief.window = [*belief.window, number][-STEPS // 2 :]
        else:
            shapes, usual = self._shapes(belief, number), self._candidates(number, before.count > 0)
            known = self._correction(belief), list(map(nuisance.with_shift, shapes, usual))
            events = Judge(evidence, *known, np.array(belief.gains), white.mean()).admit(
                belief, number
            )
        informed = belief.suspect is None and self._keep_step(belief, evidence, white)
        fit = self._fit_parameters(belief) if self._is_due(belief, informed) else None
        if fit or not belief.gains:
            model = self._evidence(belief.parameters).model
            belief.gains, belief.weights = (s.tolist() for s in model.scales(self._trial(number).u))
        evidence = self._anchored(belief, white)
        if informed or fit or belief.steps != before.steps:
            self._fit_correction(belief, evidence, white)
        estimate = self._estimate(belief, evidence)
        if self._note_nuisances(estimate) and belief.steps:  # they were taken for the model's error
            self._fit_correction(belief, evidence, white)
            self._note_nuisances(estimate := self._estimate(belief, evidence))
        if estimate.drift:
            belief.steady_since = max(belief.steady_since, belief.window[-2])
        return News(estimate, events, self._cleaned(number)[1], fit)

    def estimate(self, belief: Belief, also: int | None = None) -> Estimate:
        """That of a stored belief. It `also` covers a trial that the operator has gone back to."""
        if also is not None and self._unstable:
            belief = replace(belief, window=[*belief.window, also])
        return self._estimate(belief, self._anchored(belief, self._white(belief.latest)), also)

    # The model

    def _evidence(self, parameters: dict[str, float]) -> Evidence:
        model = self._model.model.with_parameters(parameters)
        if self._latest is None or self._latest.model.model.parameters != model.parameters:
            self._latest = Evidence(self._model.corrected(model), self._trial)
        return self._latest

    def _is_due(self, belief: Belief, informed: bool) -> bool:
        """Refits grow rarer, since it is soon only the correction that still changes."""
        if not (self._refit and self._model.model.parameters) or belief.suspect is not None:
            return False
        if not self._model.has_states:  # the fit rolls the model out from its first state
            return False
        if self._unstable or belief.count < STEPS // 2:
            return True
        since = belief.count - belief.refitted_at
        is_young = belief.latest - belief.changed < STEPS // 2 + 1
        return informed and (is_young or 2 * since >= belief.refitted_at)

    def _fit_parameters(self, belief: Belief) -> Fit:
        records = self._records(belief)
        fit = fit_parameters(self._model, records, belief.parameters, unstable=self._unstable)
        belief.parameters, belief.refitted_at = dict(fit.model.parameters), belief.count
        return fit

    def _records(self, belief: Belief) -> list[tuple[Signal, Signal]]:
        stepped = [n for step in belief.steps[::-1] for n in step if n >= belief.changed]
        numbers = belief.window[::-1] if self._unstable else [belief.window[-1], *stepped]
        trials = map(self._trial, list(dict.fromkeys(numbers))[: STEPS // 2])
        return [(trial.u, trial.y) for trial in trials]

    def _anchored(self, belief: Belief, white: Array) -> Evidence:
        """A nonlinear model that runs far from the machine has the wrong slopes."""
        evidence, trial = self._evidence(belief.parameters), self._trial(belief.window[-1])
        model, noise = evidence.model, float(white.mean())
        if not self._anchor or model.is_affine or model.space is not None:
            return evidence
        if self._unstable:
            model = fit_input_error(model, self._records(belief))
        else:
            miss = power(trial.y[model.rows] - evidence.expected(trial.number))
            if miss < NEGLIGIBLE * belief.first_error + CLEARLY * noise:
                return evidence
        scales = np.array([belief.gains]), np.array([belief.weights])
        model = anchored(model, trial, *scales, noise=noise, unstable=self._unstable)
        return Evidence(model, self._trial)

    # The correction

    def _correction(self, belief: Belief) -> Correction:
        if belief.filter is None:
            return Correction.plain(self._model.model.outputs)
        return belief.filter.correction(self._model.horizon)

    def _keep_step(self, belief: Belief, evidence: Evidence, white: Array) -> bool:
        """Keep the step to the latest trial if it shows anything, and drop the least useful."""
        *earlier, latest = (n for n in belief.window if n >= belief.changed)
        if self._unstable or not earlier:
            return False
        gain = self._correction(belief).gain
        # Steps that each drown in the noise can add up to one that does not.
        steady = (n for n in earlier if n >= belief.steady_since)
        distant = next((n for n in steady if evidence.step(n, latest).is_small(white)), earlier[-1])
        for origin in (evidence.parent(latest, earlier), distant):
            # One with no answer may have met a drift or a dead sensor, so it shows nothing.
            if (step := evidence.step(origin, latest)).has_response(white, gain):
                break
        else:
            return False
        if not step.expected.any():
            return False
        belief.steps.append((origin, latest))
        if len(belief.steps) > STEPS:
            each = np.array(
                [evidence.step(*pair).information(white, gain) for pair in belief.steps]
            )
            shares = np.sum(each / (each.sum(axis=0) + 1e-300), axis=(1, 2))
            del belief.steps[int(np.argmin(shares[: STEPS // 2 + 2]))]
        return True

    def _fit_correction(self, belief: Belief, evidence: Evidence, white: Array) -> None:
        fitted, static = None, self._model.points is not None
        if steps := [evidence.step(*pair) for pair in belief.steps]:
            known, usual = (
                self._shapes(belief, latest := belief.window[-1]),
                self._candidates(latest),
            )
            shapes = [list(map(nuisance.with_shift, known, usual, s.expected.T)) for s in steps]
            # A drift biases the small steps, which would then outvote the large ones.
            steady = belief.steady_since <= belief.changed
            fitted = fit_correction(steps, white, shapes, static=static, forget=steady)
        belief.filter = Filter.of(fitted) if fitted else None

    # The error

    def _estimate(self, belief: Belief, evidence: Evidence, also: int | None = None) -> Estimate:
        numbers = belief.window[-1:] if self._unstable else belief.window
        if also is not None and also not in numbers:
            numbers = sorted([*numbers, also])
        correction, latest = self._correction(belief), belief.window[-1]
        candidates = self._candidates(latest, len(numbers) > 1)
        posterior = Posterior(
            evidence, correction, numbers, belief.changed, self._white(latest), candidates
        )
        return Estimate(belief, evidence, correction, posterior, self._unstable)

    def _note_nuisances(self, estimate: Estimate) -> bool:
        """Return whether one is new."""
        belief, outputs = estimate.belief, estimate.posterior.outputs
        known = {(i, kind) for i, each in enumerate(belief.nuisances) for kind, _ in each}
        belief.nuisances = [[(n.kind, n.frequency) for n in out.nuisances] for out in outputs]
        return any((i, n.kind) not in known for i, out in enumerate(outputs) for n in out.nuisances)

    def _candidates(self, number: int, wanted: bool = True) -> list[list[Nuisance]]:
        y = self._trial(number).y
        if not wanted or self._model.points is not None or len(y) < nuisance.SHORTEST:
            return [[] for _ in y.T]
        return [
            nuisance.usual(*each, self._model.horizon)
            for each in zip(y.T, self._starts, strict=True)
        ]

    def _shapes(self, belief: Belief, number: int) -> list[Array]:
        """For each output, the rows of its known nuisances."""
        samples, shapes = len(self._trial(number).y[self._model.rows]), []
        for i, usual in enumerate(self._candidates(number, any(belief.nuisances))):
            known = belief.nuisances[i] if belief.nuisances else []
            found = [each for each in usual if (each.kind, 0.0) in known]
            found += [Nuisance.line(f, samples) for kind, f in known if kind == "line"]
            shapes.append(np.vstack([np.zeros((0, samples)), *(each.shapes for each in found)]))
        return shapes

    # What needs working out only once

    def _trial(self, number: int) -> Trial:
        return self._cleaned(number)[0]

    def _white(self, number: int) -> Array:
        y = self._trial(number).y
        size = np.maximum(np.abs(y).max(axis=0), np.abs(self._model.reference).max(axis=0))
        return white_variance(y) + (_ROUNDING * np.where(size > 0, size, 1.0)) ** 2

    @cached_property
    def _unstable(self) -> bool:
        return self._model.space is None and self._model.has_states and is_unstable(self._model)

    @cached_property
    def _starts(self) -> list[Array]:
        model, u = self._model.model, self._model.rest_input()[:1]
        if not self._model.has_states:
            return [np.zeros((0, self._model.samples))] * model.outputs
        at_rest = model.x0[None], u, self._model.schedule[:1], model.parameter_vector
        return nuisance.initial_responses(model.dynamics.jacobians(*at_rest), self._model.samples)
