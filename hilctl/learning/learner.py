"""The numerical half of the loop: from the journal to the next input, across the two rates."""

import time
from dataclasses import replace
from typing import Protocol

import numpy as np

from hilctl import shortfalls
from hilctl.errors import InputError, SolverError
from hilctl.journal.journal import Assessment, Journal, Plan, Proposal
from hilctl.knowledge.forecast import Forecast, Judgement
from hilctl.knowledge.knowledge import Knowledge
from hilctl.laws.catalog import build_law, check_law
from hilctl.laws.law import EstimatingLaw, Law
from hilctl.laws.repeat import Repeat
from hilctl.learning.assessor import Assessor
from hilctl.learning.probing import Prober, needs_probes
from hilctl.learning.threads import one_thread
from hilctl.lifted.trial_map import TrialMap
from hilctl.settings import Table
from hilctl.signals.signal import Signal
from hilctl.task.trial import History, Trial, Update


class Solver(Protocol):
    """A Learner, in this process or in another."""

    def check(self, law: Table) -> None: ...

    def assess(self, law: Table) -> list[Assessment]: ...

    def propose(self, plan: Plan) -> tuple[Proposal, float | None]: ...

    def predict(self, plan: Plan, proposal: Proposal) -> Signal | None: ...

    def judge(self, plan: Plan, proposal: Proposal) -> Judgement: ...


class Learner:
    """It only reads the journal, and keeps nothing between trials but caches."""

    def __init__(self, given: TrialMap, journal: Journal, seed: int) -> None:
        self._given = given
        self._task = given.task
        self._journal = journal
        self._prober = Prober(given, journal, self._trial, seed)
        self._assessing = Assessor(given, journal, self._trial)

    def check(self, law: Table) -> None:
        check_law(law, self._given)

    @one_thread()
    def assess(self, law: Table) -> list[Assessment]:
        return [] if self._prober.is_due() else self._assessor.assess(build_law(law))

    @one_thread()
    def propose(self, plan: Plan) -> tuple[Proposal, float | None]:
        """The next input, and the seconds that the law's update took if there was one."""
        law, parent = build_law(plan.law), plan.parent
        if parent is not None and plan.repeat:
            return Proposal(
                self._journal.signals(parent)["u"], self._memory(plan, parent), ()
            ), None
        if parent is not None and self._prober.is_due():
            return self._prober.propose(first_update(self._given, law).u, parent), None
        # Overflow in a diverging run is reported below, as one error.
        with np.errstate(all="ignore"), shortfalls.collecting() as remarks:
            if parent is None:
                update, seconds = first_update(self._given, law), None
            else:
                update, seconds = self._update(law, plan, parent)
        if not np.isfinite(update.u).all():
            raise SolverError(
                f'the input from law "{plan.law["kind"]}" is not finite, so it is not applied.'
            )
        caveats = self._given.notes if parent == 0 else ()
        return Proposal(update.u, update.memory, (*caveats, *update.notes, *remarks)), seconds

    @one_thread()
    def predict(self, plan: Plan, proposal: Proposal) -> Signal | None:
        """The likeliest output at the plant's rate, if anything is known yet."""
        forecast, rates = self._forecast(plan, proposal.memory), self._task.rates
        if forecast is None:
            return None
        with np.errstate(all="ignore"):
            change = rates.interpolated(forecast.change(rates.sampled(proposal.u)))
            if forecast.base is None:
                return change
            return self._journal.signals(forecast.base.number)["y"] + change

    @one_thread()
    def judge(self, plan: Plan, proposal: Proposal) -> Judgement:
        """By the limits that depend on a prediction, or on the trial that was learned from."""
        forecast = self._forecast(plan, proposal.memory)
        if forecast is None:
            return Judgement()
        with np.errstate(all="ignore"):
            predicted = forecast.judge(self._task.rates.sampled(proposal.u))
        if forecast.base is None or self._task.limits_table.u_step is None:
            return predicted
        former = self._journal.signals(forecast.base.number)["u"]
        changes = self._task.plant_limits.change_margins(proposal.u, former)
        breach = next((str(margin) for margin in changes if margin.margin < 0), predicted.breach)
        return Judgement(changes + predicted.margins, breach)

    def knowledge(self) -> Knowledge:
        """What the run has shown of the machine, whatever its law."""
        if self._prober.is_due():
            raise InputError("it has not finished its probes, so nothing is known of the machine.")
        return self._assessor.knowledge(Repeat(), 0)[0]

    def _forecast(self, plan: Plan, memory: Table) -> Forecast | None:
        """The one by which the law planned."""
        if plan.parent is None:
            return None if needs_probes(self._given) else Forecast(Knowledge.of(self._given))
        if self._prober.is_due():
            return Forecast(Knowledge.of(self._prober.model()), self._trial(plan.parent))
        law = build_law(plan.law)
        chosen = None if plan.repeat else law.learned_from(memory)
        with np.errstate(all="ignore"):
            known, recall = self._assessor.knowledge(law, plan.parent)
            base = recall(plan.parent if chosen is None else chosen)
            return Forecast(law.adopted(known, base), base)

    @property
    def _assessor(self) -> Assessor:
        model = self._prober.model()
        if self._assessing.model is not model:
            self._assessing = Assessor(model, self._journal, self._trial)
        return self._assessing

    def _update(self, law: Law, plan: Plan, parent: int) -> tuple[Update, float]:
        """At the plant's rate."""
        history = History(self._trial(parent), self._memory(plan, parent), self._trial)
        if isinstance(law, EstimatingLaw):
            estimate, seconds = self._assessor.estimate(law, parent)
            began = time.perf_counter()
            update = law.step(estimate, history)
        else:
            known, seconds = self._for_limits(law, parent), 0.0
            began = time.perf_counter()
            update = law.update(known, history)
        seconds += time.perf_counter() - began
        if update.u is history.latest.u:  # to the last detail, which the model's rate may lack
            return replace(update, u=self._journal.signals(parent)["u"]), seconds
        u = update.u if law.ends_smoothly else _with_end_held(self._given, update.u)
        upsampled = self._task.rates.upsampled
        was_changed = u is not update.u and law.keeps_limits and self._given.is_limited
        if was_changed and self.judge(plan, Proposal(upsampled(u), update.memory, ())).breach:
            u = update.u
        return replace(update, u=upsampled(u)), seconds

    def _for_limits(self, law: Law, parent: int) -> Knowledge:
        """A classical law needs the estimate only where a limit needs a prediction."""
        if self._task.limits.on_output or self._given.is_constrained:
            return self._assessor.knowledge(law, parent)[0]
        return Knowledge.of(self._prober.model())

    def _trial(self, number: int) -> Trial:
        signals = self._journal.signals(number)
        return self._task.trial(number, signals["u"], signals["y"])

    def _memory(self, plan: Plan, number: int) -> Table:
        if self._journal.record(number).probe:  # whose repetition is a probe too
            return self._journal.memory(number)
        if isinstance(build_law(plan.law), EstimatingLaw):
            # It keeps what later trials have shown.
            number = self._journal.kept(self._journal.count()) or 0
        same_law = self._journal.record(number).law == plan.law["kind"]
        return self._journal.memory(number) if same_law else {}


def first_update(given: TrialMap, law: Law) -> Update:
    """Trial 0's input, at the plant's rate."""
    task = given.task
    start = None if needs_probes(given) else law.start(Knowledge.of(given))
    if start is None and task.space is not None:
        start = Update(task.space.signal(task.space.first))
    if start is None and task.first_input is not None:
        return Update(task.first_input)
    start = start or Update(task.rest_input())
    return replace(start, u=task.rates.upsampled(_with_end_held(given, start.u)))


def _with_end_held(given: TrialMap, u: Signal) -> Signal:
    """An input's last samples reach no output of the model, so no law learns them. A faster plant
    feels them all the same, and so does a rate limit. For those they hold the value before."""
    task = given.task
    is_too_steep = np.any(np.abs(task.horizon.steps(u)) > task.limits.step)
    if task.space is not None or not (task.rates.ratio > 1 or is_too_steep):
        return u
    try:
        reach = given.reach
    except InputError:  # the model need not have a relative degree
        return u
    held = u.copy()
    for channel, count in enumerate(reach):
        if count > 0:
            held[count:, channel] = u[count - 1, channel]
    return held
