"""Keeping the estimate up to date with the journal, under any law."""

import time
from collections.abc import Callable
from dataclasses import replace

import msgspec
import numpy as np

from hilctl.errors import SolverError, describe
from hilctl.estimation.belief import Belief
from hilctl.estimation.estimate import Estimate
from hilctl.estimation.estimator import Estimator
from hilctl.estimation.notes import notes
from hilctl.estimation.tuning import WINDOW
from hilctl.journal.journal import Assessment, Journal
from hilctl.laws.law import EstimatingLaw, Law
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.trial import Trial
from hilctl.settings import Table


class Assessor:
    """It only reads the journal. What it keeps in memory merely saves time."""

    def __init__(self, model: Lifted, journal: Journal, recall: Callable[[int], Trial]) -> None:
        self.model, self._journal, self._recall = model, journal, recall
        self._estimators: dict[tuple[bool, bool], Estimator] = {}
        # The latest estimate, its belief as stored, what made it, and the seconds that it took.
        self._latest: tuple[Estimate, Table, Estimator, float] | None = None

    def assess(self, law: Law) -> list[Assessment]:
        """For the trials that have no estimate yet: the latest, or after `discard` and in a run of
        an earlier release, several. Of very many, it takes the first and the last."""
        stored, pending = self._journal.estimate()
        if len(pending) > 2 * WINDOW:
            pending = pending[:WINDOW] + pending[-WINDOW:]
        began, estimator, found = time.perf_counter(), self._estimator(law), []
        belief = _belief(stored)
        try:
            for number in pending:
                with np.errstate(all="ignore"):
                    news = estimator.update(belief, number)
                    revised = {number, *(event.trial for event in news.events)}
                    revised |= set() if belief.suspect is None else {belief.suspect}
                    said, belief = notes(news, self.model), news.estimate.belief
                    parts = {n: news.estimate.parts(n, self._recall(n).error) for n in revised}
                if not np.isfinite(list(parts.values())).all():
                    raise ArithmeticError("it is not finite")
                found.append(Assessment(number, stored := msgspec.to_builtins(belief), parts, said))
                self._latest = news.estimate, stored, estimator, time.perf_counter() - began
        except (ArithmeticError, ValueError) as error:
            raise SolverError(f"the estimate failed: {describe(error)}") from error
        return [replace(each, notes=()) for each in found[:-1]] + found[-1:]

    def estimate(self, law: Law, also: int) -> tuple[Estimate, float]:
        """The present one, which `also` covers that trial, and the seconds that went into it."""
        began, estimator = time.perf_counter(), self._estimator(law)
        stored = fresh[-1].belief if (fresh := self.assess(law)) else self._journal.estimate()[0]
        belief = _belief(stored)
        if also == belief.latest and self._latest:
            estimate, known, maker, seconds = self._latest
            if _belief(known) == belief and maker is estimator:
                return estimate, seconds
        estimate = estimator.estimate(belief, None if also == belief.latest else also)
        return estimate, time.perf_counter() - began

    def _estimator(self, law: Law) -> Estimator:
        anchor = isinstance(law, EstimatingLaw)
        refit = isinstance(law, EstimatingLaw) and law.refit
        if (refit, anchor) not in self._estimators:
            made = Estimator(self.model, self._recall, refit=refit, anchor=anchor)
            self._estimators = {(refit, anchor): made}
        return self._estimators[refit, anchor]


def _belief(stored: Table) -> Belief:
    try:
        return msgspec.convert(stored, Belief)
    except msgspec.ValidationError as error:
        raise SolverError(f"the run's stored estimate is damaged: {error}.") from None
