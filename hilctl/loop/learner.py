"""The numerical half of the loop: from the journal to the next input, across the two rates."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

import numpy as np

from hilctl.errors import InputError, SolverError
from hilctl.experiment.experiment import Experiment
from hilctl.journal.journal import Assessment, Journal, Plan, Proposal
from hilctl.laws.catalog import build_law
from hilctl.laws.law import EstimatingLaw, Law
from hilctl.loop.assessor import Assessor
from hilctl.loop.constraint_check import Verdict, judge
from hilctl.loop.probing import Prober
from hilctl.loop.threads import one_thread
from hilctl.models.unknown import UnknownModel
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.trial import History, Trial, Update
from hilctl.settings import Table
from hilctl.signals.signal import Signal


class Solver(Protocol):
    """A Learner, in this process or in another."""

    def check(self, law: Table) -> None: ...

    def assess(self, law: Table) -> list[Assessment]: ...

    def propose(self, plan: Plan) -> tuple[Proposal, float | None]: ...

    def predict(self, plan: Plan, u: Signal) -> Signal: ...

    def judge(self, plan: Plan, u: Signal) -> Verdict: ...


class Learner:
    """It only reads the journal, and keeps nothing between trials but caches."""

    def __init__(self, experiment: Experiment, journal: Journal) -> None:
        self._experiment = experiment
        self._journal = journal
        self._prober = Prober(experiment, journal, self._trial)
        self._assessing = Assessor(experiment.lifted, journal, self._trial)

    def check(self, law: Table) -> None:
        self._experiment.check_law(law)

    @one_thread()
    def assess(self, law: Table) -> list[Assessment]:
        return [] if self._prober.is_due() else self._assessor.assess(build_law(law))

    @one_thread()
    def propose(self, plan: Plan) -> tuple[Proposal, float | None]:
        """The next input, and the seconds that the law's update took if there was one."""
        if plan.parent is not None and plan.repeat:
            u = self._journal.signals(plan.parent)["u"]
            return Proposal(u, self._memory(plan, plan.parent), ()), None

        law = build_law(plan.law)
        if plan.parent is not None and self._prober.is_due():
            return self._prober.propose(first_update(self._experiment, law).u, plan.parent), None
        # Overflow in a diverging run is reported below, as one error.
        with np.errstate(all="ignore"):
            if plan.parent is None:
                update, seconds = first_update(self._experiment, law), None
            else:
                latest, memory = self._trial(plan.parent), self._memory(plan, plan.parent)
                update, seconds = self._update(law, History(latest, memory, self._trial))
                if update.u is latest.u:  # to the last detail, which the model's rate may lack
                    u = self._journal.signals(plan.parent)["u"]
                    return Proposal(u, update.memory, update.notes), seconds
        if not np.isfinite(update.u).all():
            raise SolverError(
                f'the input from law "{plan.law["kind"]}" is not finite, so it is not applied.'
            )
        u = update.u if plan.parent is None else _at_plant_rate(self._experiment, update.u, law)
        return Proposal(u, update.memory, update.notes), seconds

    def predict(self, plan: Plan, u: Signal) -> Signal:
        """The parent trial's output plus the change that the model expects from the new input."""
        ratio = self._experiment.ratio
        expected = self._model.simulate(u[::ratio])
        if plan.parent is None:
            return self._interpolate(expected)
        parent = self._journal.signals(plan.parent)
        with np.errstate(all="ignore"):
            change = expected - self._model.simulate(parent["u"][::ratio])
            return parent["y"] + self._interpolate(change)

    def judge(self, plan: Plan, u: Signal) -> Verdict:
        """By the effort limits and the model's own constraints."""
        base = None if plan.parent is None else self._trial(plan.parent)
        with np.errstate(all="ignore"):
            return judge(self._model, u[:: self._experiment.ratio], base)

    @property
    def _model(self) -> Lifted:
        return self._prober.model()

    @property
    def _assessor(self) -> Assessor:
        if self._assessing.model is not (model := self._model):
            self._assessing = Assessor(model, self._journal, self._trial)
        return self._assessing

    def _update(self, law: Law, history: History) -> tuple[Update, float]:
        if isinstance(law, EstimatingLaw):
            estimate, seconds = self._assessor.estimate(law, history.latest.number)
            began = time.perf_counter()
            return law.step(estimate, history), seconds + time.perf_counter() - began
        began = time.perf_counter()
        return law.update(self._model, history), time.perf_counter() - began

    def _trial(self, number: int) -> Trial:
        experiment, signals = self._experiment, self._journal.signals(number)
        # The error is what is filtered, so that the filter's ripple does not bias the tracking.
        error, task = experiment.reference - signals["y"], experiment.lifted
        error = experiment.rates.decimate(error, experiment.ratio, experiment.periodic)
        u, y = signals["u"][:: experiment.ratio], task.reference - error
        return Trial(number, u, y, task.counted(error))

    def _memory(self, plan: Plan, number: int) -> Table:
        if self._journal.record(number).probe:  # whose repetition is a probe too
            return self._journal.memory(number)
        if isinstance(build_law(plan.law), EstimatingLaw):
            # It keeps what later trials have shown.
            number = self._journal.kept(self._journal.count()) or 0
        same_law = self._journal.record(number).law == plan.law["kind"]
        return self._journal.memory(number) if same_law else {}

    def _interpolate(self, y: Signal) -> Signal:
        samples, ratio = np.arange(len(self._experiment.reference)), self._experiment.ratio
        period = len(samples) if self._experiment.periodic else None
        return np.column_stack(
            [np.interp(samples, samples[::ratio], c, period=period) for c in y.T]
        )


def first_update(experiment: Experiment, law: Law) -> Update:
    """Trial 0's input, at the plant's rate."""
    model = experiment.lifted
    start = None if isinstance(experiment.model, UnknownModel) else law.start(model)
    if start is None and model.space is not None:
        start = Update(model.space.signal(model.space.first))
    if start is None and experiment.first_input is not None:
        return Update(experiment.first_input)
    start = start or Update(model.rest_input())
    return replace(start, u=_at_plant_rate(experiment, start.u, law))


def _at_plant_rate(experiment: Experiment, u: Signal, law: Law) -> Signal:
    rated = experiment.limits.u_rate is not None and not law.keeps_limits
    if (experiment.ratio > 1 or rated) and not (experiment.input or experiment.periodic):
        # The last μ samples reach no output of the model, so no law learns them. A faster plant
        # feels them all the same, and so does a rate limit: they hold the value before.
        with suppress(InputError):  # the model need not have a relative degree
            count = len(u) - experiment.lifted.degree
            u = np.pad(u[:count], ((0, len(u) - count), (0, 0)), mode="edge")
    return experiment.rates.upsample(
        u, experiment.ratio, len(experiment.reference), experiment.periodic
    )
