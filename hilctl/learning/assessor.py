"""Keeping the estimate up to date with the journal, under any law."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from hilctl.errors import SolverError, describe
from hilctl.estimation.belief import Belief
from hilctl.estimation.estimate import Estimate
from hilctl.estimation.estimator import Estimator
from hilctl.estimation.notes import notes
from hilctl.estimation.tuning import WINDOW
from hilctl.journal.journal import Assessment, Journal
from hilctl.knowledge.knowledge import Knowledge
from hilctl.laws.law import EstimatingLaw, Law
from hilctl.lifted.trial_map import TrialMap
from hilctl.settings import Table
from hilctl.signals.signal import Signal
from hilctl.task.trial import Trial


@dataclass(frozen=True)
class _Made:
    """An estimate, the belief as it is stored, and what else it came from."""

    estimate: Estimate
    stored: Table
    estimator: Estimator
    also: int
    seconds: float


class Assessor:
    """It only reads the journal. What it keeps in memory merely saves time."""

    def __init__(self, model: TrialMap, journal: Journal, recall: Callable[[int], Trial]) -> None:
        self.model = model
        self._journal = journal
        self._recall = recall
        self._estimators: dict[tuple[bool, bool], Estimator] = {}
        self._latest: _Made | None = None

    def assess(self, law: Law) -> list[Assessment]:
        """For the trials that have no estimate yet: the latest, or after `discard` and in a run of
        an earlier release, several. Of very many, it takes the first and the last."""
        stored, pending = self._journal.estimate()
        if len(pending) > 2 * WINDOW:
            pending = pending[:WINDOW] + pending[-WINDOW:]
        began = time.perf_counter()
        estimator, belief = self._estimator(law), _belief(stored)
        found = []
        for number in pending:
            try:
                with np.errstate(all="ignore"):
                    estimate, assessment = self._take_in(estimator, belief, number)
            except (ArithmeticError, ValueError) as error:
                raise SolverError(f"the estimate failed: {describe(error)}") from error
            found.append(assessment)
            belief = estimate.belief
            seconds = time.perf_counter() - began
            self._latest = _Made(estimate, assessment.belief, estimator, number, seconds)
        return [replace(each, notes=()) for each in found[:-1]] + found[-1:]

    def estimate(self, law: Law, also: int) -> tuple[Estimate, float]:
        """The present one, which `also` covers that trial, and the seconds that went into it."""
        fresh = self.assess(law)
        made = self._of(law, fresh[-1].belief if fresh else self._journal.estimate()[0], also)
        return made.estimate, made.seconds

    def knowledge(self, law: Law, also: int) -> tuple[Knowledge, Callable[[int], Trial]]:
        """What the stored estimate knows, and the trials as that law sees them."""
        stored = self._journal.estimate()[0]
        if stored and isinstance(law, EstimatingLaw):
            estimate = self._of(law, stored, also).estimate
            return estimate.knowledge, estimate.evidence.trial
        return self._estimator(law).knowledge(_belief(stored)), self._recall

    def _take_in(
        self, estimator: Estimator, belief: Belief, number: int
    ) -> tuple[Estimate, Assessment]:
        news = estimator.update(belief, number)
        revised = {number, *(event.trial for event in news.events)}
        if belief.suspect is not None:
            revised.add(belief.suspect)
        said = notes(news)
        parts = {n: news.estimate.parts(n, self._recall(n).error) for n in revised}
        if not np.isfinite([part or 0.0 for pair in parts.values() for part in pair]).all():
            raise ArithmeticError("it is not finite")
        stored = msgspec.to_builtins(news.estimate.belief)
        return news.estimate, Assessment(number, stored, parts, said)

    def _of(self, law: Law, stored: Table, also: int) -> _Made:
        began = time.perf_counter()
        estimator, belief, made = self._estimator(law), _belief(stored), self._latest
        if (
            made
            and made.estimator is estimator
            and (_belief(made.stored), made.also) == (belief, also)
        ):
            return made
        estimate = estimator.estimate(belief, None if also == belief.latest else also)
        self._latest = _Made(estimate, stored, estimator, also, time.perf_counter() - began)
        return self._latest

    def _recorded(self, number: int) -> Signal:
        return self._journal.signals(number)["y"]

    def _estimator(self, law: Law) -> Estimator:
        anchor = isinstance(law, EstimatingLaw)
        refit = isinstance(law, EstimatingLaw) and law.refit
        if (refit, anchor) not in self._estimators:
            made = Estimator(self.model, self._recall, self._recorded, refit=refit, anchor=anchor)
            self._estimators = {(refit, anchor): made}
        return self._estimators[refit, anchor]


def _belief(stored: Table) -> Belief:
    try:
        return msgspec.convert(stored, Belief)
    except msgspec.ValidationError as error:
        raise SolverError(f"the run's stored estimate is damaged: {error}.") from None
