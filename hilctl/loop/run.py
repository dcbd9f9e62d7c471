"""The loop, written once: law → limits → journal → plant → journal → guard → law."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from threading import TIMEOUT_MAX, Event
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hilctl.errors import (
    Aborted,
    HilctlError,
    InputError,
    JournalError,
    LimitError,
    Paused,
    PlantError,
    RunStopped,
    SolverError,
)
from hilctl.experiment.experiment import Experiment
from hilctl.journal.journal import PROBE, Journal, Plan, Proposal
from hilctl.journal.record import Status, TrialRecord
from hilctl.journal.results import Results
from hilctl.knowledge.forecast import Judgement
from hilctl.laws.catalog import build_law, change_law, resolve_law
from hilctl.laws.law import EstimatingLaw
from hilctl.learning.learner import Learner, Solver
from hilctl.learning.probed_model import FITTED
from hilctl.loop import admission
from hilctl.loop.blocked import blocked
from hilctl.loop.effort import with_effort
from hilctl.loop.ending import ending
from hilctl.loop.guard import divergence
from hilctl.loop.periods import one_period
from hilctl.loop.phases import RUNNING, Phases
from hilctl.loop.preview import Preview
from hilctl.loop.resume import resumed
from hilctl.plant.asked import REMEMBERED, Asked
from hilctl.plant.function import AnyPlant, as_plant
from hilctl.plant.protocol import MANUAL, Measurement, Traits, blaming_plant
from hilctl.plant.recording import Recording
from hilctl.safety.deadline import deadline
from hilctl.settings import Table, plain, to_table
from hilctl.signals.signal import Signal, as_signal
from hilctl.task.gains import gains_of
from hilctl.task.limit_set import Margin


class Run(Results, shows="create open step ask tell preview rollback discard tune"):
    """A run that is open for more trials. Make one with `create` or `open`."""

    def __init__(self, journal: Journal, experiment: Experiment) -> None:
        self._journal = journal
        self.experiment = experiment
        self.solver: Solver = Learner(experiment.trial_map, journal, experiment.seed)
        self.phases = Phases()
        # Whether trials get an estimate under a law that needs none.
        self.estimating = True
        # Whoever resumes a run has seen it, and wants more of it.
        self._is_resumed = False
        # The id of the client's request that is being carried out, for the next logged action.
        self.request: str | None = None
        # How the attempt that the plant has had ended, for as long as the journal lacks that.
        self._unrecorded: tuple[Status, str] | None = None
        # When the plant last worked, on a clock that nobody can set. Only an earlier process's
        # attempt is timed by the calendar, which must not lengthen the rest if it was set back.
        self._worked = time.monotonic()
        if experiment.limits.rest:
            self._worked -= max(journal.seconds_since_attempt(), 0.0)

    @classmethod
    def create(cls, experiment: Experiment, path: str | Path | None = None) -> Self:
        """A new run in a new folder. With no path, it is kept in memory."""
        folder = None if path is None else Path(path)
        return cls(Journal.create(folder, experiment.to_settings()), experiment)

    @classmethod
    def open(cls, path: str | Path, experiment: Experiment | None = None) -> Self:
        """Continue a run. If an experiment is given, it must be the one that the run holds."""
        journal = Journal.open(Path(path), write=True)
        try:
            stored = resumed(journal.experiment(), experiment, path)
            if stored.plant["kind"] != MANUAL:
                journal.abandon("interrupted", "hilctl ended before the trial did.")
            if experiment is not None:
                journal.set_channels(to_table(stored.channels))
            run = cls(journal, stored)
            # The loop by files opens its run anew for every trial.
            run._is_resumed = stored.plant["kind"] != MANUAL
            return run
        except BaseException:
            journal.close()
            raise

    def ask(self) -> Signal:
        """The next trial's input, checked and journalled. Until `tell`, it stays the same."""
        self._record_ending()
        if self._journal.started() is not None:
            return self._propose().u
        proposal, judgement = self._judged()
        if judgement.breach:
            self.log("refused", {"reason": judgement.breach})
            raise admission.refusal(self.experiment, self._journal, proposal.u, judgement.breach)
        self._journal.start(self._journal.plan(), proposal)
        return proposal.u

    def tell(self, y: ArrayLike, *, again: bool = False, notes: Sequence[str] = ()) -> TrialRecord:
        """Store the output measured for the input from `ask`, and learn from it.

        The very output of a trial with another input is a stale file, unless `again` allows it.
        In a periodic task it is one period, or a recording that begins with the settling periods.
        """
        began = time.perf_counter()
        self.require_asked()
        experiment = self.experiment
        samples, channels = experiment.reference.shape
        recording = as_signal(y, "the measurement", channels=channels)
        if experiment.periodic:
            y, remarks = one_period(recording, samples, experiment.settle_periods)
            notes = [*notes, *remarks]
        signals, u = self._checked(Measurement(y), samples), self._propose().u
        if twin := self._twin(signals["y"]):
            same = f"this is the very measurement of trial {twin.trial}"
            moved = np.abs(u - self._journal.signals(twin.trial)["u"]).max()
            if moved > 1e-6 * np.abs(u).max() and not again:
                raise InputError(
                    f"{same}, although the input is new. Apply it and save the new output; "
                    "or, if the two truly are the same, add --again."
                )
            notes = [*notes, f"{same.capitalize()}."]
        self._worked = time.monotonic()
        return self._learn(signals, Measurement(y, notes=tuple(notes)), recording, began)

    def step(self, plant: AnyPlant, stop: Event | None = None) -> TrialRecord:
        """One trial on an open plant, or by a function from u to y. If anything goes wrong, the
        plant is made safe first."""
        stop, setup = stop or Event(), self.experiment.setup
        driven = as_plant(plant, setup)
        self.experiment.check_force(self.law, driven)
        seconds = Traits.of(driven, setup).trial_seconds

        def fire(trial: int, u: Signal) -> Measurement:
            with deadline(trial, seconds, stop):
                return driven.run(trial, u, stop)

        return self.attempt(fire, driven.make_safe, stop)

    def preview(self) -> Preview:
        proposal, judgement = self._judged()
        plan, task = self._journal.plan(), self.experiment.task
        u, y = proposal.u, self.solver.predict(plan, proposal)
        margins, refusal = judgement.margins, judgement.breach
        if y is None or not np.isfinite(y).all():
            return Preview(self.trials, plan.parent, self.ts, u, None, None, None, margins, refusal)
        errors = task.errors(y)
        margins += task.plant_limits.output_margins(y, y)
        return Preview(self.trials, plan.parent, self.ts, u, y, *errors, margins, refusal)

    def rollback(self, trial: int, *, repeat: bool = False) -> None:
        """Learn on from an earlier trial, or with `repeat` apply its input again."""
        if self._journal.record(trial).discarded and not repeat:
            raise InputError(f"trial {trial} is discarded, so nothing is learned from it.")
        if self._journal.record(trial).probe and not repeat:
            raise InputError(f"trial {trial} is a probe, so no law goes on from its input.")
        self._replan(Plan(self.law, trial, repeat), "rollback", {"to": trial, "repeat": repeat})

    def discard(self, trial: int) -> None:
        """Learn nothing from a trial. It stays in the history."""
        journal, plan = self._journal, self._journal.plan()
        if journal.record(trial).discarded:
            return
        self._record_ending()
        with journal.transaction():
            self._void_if_fitted(trial)
            journal.discard(trial)
            # An input that is to be repeated stays: the guard may have chosen it as the safe one.
            if not plan.repeat:
                source = journal.record(trial).parent if plan.parent == trial else plan.parent
                parent = None if source is None else journal.kept(source)
                if parent is None and (first := journal.first()):
                    parent = first.trial
                plan = Plan(plan.law, parent)
            self._replan(plan, "discard", {"trial": trial})
        self._assess()

    def tune(self, changes: Mapping[str, Any]) -> Table:
        """Change the law's settings from the next trial on, and return them all."""
        changes = {str(key).removeprefix("law."): plain(value) for key, value in changes.items()}
        law = resolve_law(change_law(self.law, changes, self.experiment.presets))
        self.experiment.check_force(law)
        self.solver.check(law)
        self._replan(replace(self._journal.plan(), law=law), "tune", {"law": law})
        return law

    # The rest is for hilctl's own use.

    @property
    def journal(self) -> Journal:
        return self._journal

    def log(self, action: str, detail: Mapping[str, Any] | None = None) -> None:
        request, self.request = self.request, None
        self._journal.log(action, detail or {}, request)

    def attempt(
        self, fire: Callable[[int, Signal], Measurement], make_safe: Callable[[], None], stop: Event
    ) -> TrialRecord:
        """`step`, for a caller that keeps the deadline itself."""
        try:
            self.experiment.check_force(self.law)
            if not self.rest(stop):
                raise Aborted("the trial was stopped.")
            with self.phases.during("solving"):
                u = admission.played(self.experiment, self.ask())
            with blaming_plant(), self.phases.during(RUNNING):
                try:
                    measurement = fire(self.trials, u)
                finally:
                    self._worked = time.monotonic()
                began = time.perf_counter()
                if isinstance(measurement, Recording):
                    measurement = measurement.accepted(self.trials, self.asked())
                try:
                    signals = self._checked(measurement, len(u))
                except InputError as error:
                    raise PlantError(f"trial {self.trials} failed: {error}") from None
            with self.phases.during("solving"):
                return self._learn(signals, measurement, signals["y"], began)
        except BaseException as error:
            # Whoever closes the plant tries again, and reports it if that fails too.
            if not isinstance(error, Paused):
                with suppress(Exception):
                    make_safe()
            if self._unrecorded is None:
                self._unrecorded = ending(error)
            with suppress(JournalError):
                self._record_ending()
            raise

    def rest(self, stop: Event) -> bool:
        """Wait out limits.rest since the last attempt, whatever became of it. False if stopped."""
        left = self._worked + self.experiment.limits.rest - time.monotonic()
        if left <= 0:
            return True
        with self.phases.during("resting", left):
            return not stop.wait(min(left, TIMEOUT_MAX))

    def make_up_estimate(self) -> bool:
        """Give the trials the estimate that a stop cut short. False if none was missing."""
        if self._journal.proposal() or not self._journal.estimate()[1]:
            return False
        self._assess()
        return True

    def require_asked(self) -> None:
        if self._journal.started() is None:
            raise InputError(
                f"no input is waiting for a measurement: ask for trial {self.trials}'s first."
            )

    def asked(self) -> Asked:
        """The trial that is waiting for its measurement."""
        kept = (n for n in reversed(range(self.trials)) if not self._journal.record(n).discarded)
        earlier = {trial: self._journal.signals(trial) for trial in islice(kept, REMEMBERED)}
        task = self.experiment.reference, self.ts, self.experiment.periodic
        return Asked(self.ask(), *task, earlier, lambda: self.preview().predicted)

    def _record_ending(self) -> None:
        """While a full disk refuses this, no further attempt can begin."""
        if self._unrecorded:
            self._journal.abandon(*self._unrecorded)
            self._unrecorded = None

    def _twin(self, y: Signal) -> TrialRecord | None:
        figures = self.experiment.task.errors(y)
        alike = (r for r in reversed(self.history()) if (r.nrmse, r.peak_error) == figures)
        return next(
            (r for r in alike if np.array_equal(self._journal.signals(r.trial)["y"], y)), None
        )

    def _replan(self, plan: Plan, action: str, detail: Table) -> None:
        self._record_ending()
        with self._journal.transaction():
            self._journal.abandon("withdrawn", f"{action} replaced this input.")
            self._journal.set_plan(plan)
            self.log(action, detail)

    def _propose(self) -> Proposal:
        proposal = self._journal.proposal()
        if proposal is None:
            proposal, seconds = self.solver.propose(self._journal.plan())
            self._journal.set_proposal(proposal, seconds)
        return proposal

    def _judged(self) -> tuple[Proposal, Judgement]:
        journal = self._journal
        stored = journal.proposal()
        if stored is None and self.trials:
            self._assess()  # the plan and its judgement must rest on the same estimate
        proposal = stored or self._propose()
        judgement = admission.judged(self.experiment, journal, self.solver, proposal)
        is_refused = stored and judgement.breach and journal.started() is None
        if is_refused and build_law(self.law).keeps_limits:
            # An earlier release may have planned it, by limits that meant less.
            journal.set_plan(journal.plan())
            return self._judged()
        return proposal, judgement

    def _checked(self, measurement: Measurement, samples: int) -> dict[str, Signal]:
        """Its signals, with all their periods."""
        channels = self.experiment.model.outputs
        signals = {"y": as_signal(measurement.y, "the measurement", samples, channels)}
        for name, values in measurement.signals.items():
            if name in ("t", "r", "u", "y", "e") or not name.isidentifier():
                raise InputError(f'a plant cannot name a further signal "{name}".')
            signals[name] = as_signal(values, f'the signal "{name}"', samples)
        return signals

    def _learn(
        self, signals: dict[str, Signal], measured: Measurement, whole: Signal, began: float
    ) -> TrialRecord:
        """The limits hold in the `whole` recording, although only one period of it is kept. The
        operator's wait `began` at that reading of `time.perf_counter`."""
        experiment, journal, number, law = self.experiment, self._journal, self.trials, self.law
        breach = experiment.task.plant_limits.output_breach(whole, whole)
        signals = {name: s[-len(experiment.reference) :] for name, s in signals.items()}
        u = self._propose().u
        signals, remarks = with_effort(experiment.trial_map, u, signals)
        notes = [*measured.notes, *admission.notes(experiment, number, u), *remarks]
        nrmse, peak_error = experiment.task.errors(signals["y"])
        rms_errors = experiment.task.rms_errors(signals["y"]).tolist()
        gains = gains_of(experiment.task, u)
        # One transaction: a crash cannot keep the trial and lose the guard's verdict.
        with journal.transaction():
            journal.complete(signals, nrmse, peak_error, rms_errors, gains, notes, measured.images)
            self._void_if_fitted(number)
            trouble = self._judge(law, number, breach)
        if not breach:  # then the plant must be made safe, with no wait for a computation
            self._assess()
        if trouble:
            with journal.transaction():
                if trouble := self._judge(law, number, breach):
                    self.log("guard", {"reason": trouble, "to": journal.plan().parent})
                    journal.set_wait(number, time.perf_counter() - began)
        if trouble:
            raise self._stopped(number, trouble)
        try:
            trouble = self._blocked(self._propose())
            journal.set_wait(number, time.perf_counter() - began)
        except Aborted:
            pass  # the trial is whole, and its update is computed when it is next needed
        except HilctlError as error:
            if isinstance(error, SolverError | LimitError):  # for the verdict, which runs no law
                action = "infeasible" if isinstance(error, LimitError) else "unsolved"
                with suppress(JournalError):
                    journal.log(action, {"reason": str(error)})
            problem = f"trial {number} is stored, but its update failed: {error}"
            raise RunStopped(problem, journal.record(number)) from error
        if trouble:
            raise self._stopped(number, trouble)
        return journal.record(number)

    def _stopped(self, number: int, trouble: str) -> RunStopped:
        problem = f"the run is stopped at trial {number}: {trouble}."
        return RunStopped(problem, self._journal.record(number))

    def _blocked(self, proposal: Proposal) -> str | None:
        """Why the limits make the next input pointless, if they do."""
        if self._is_resumed or PROBE in proposal.memory:
            return None
        predict = partial(self.solver.predict, self._journal.plan(), proposal)
        if detail := blocked(self.experiment, self._journal, proposal.u, predict):
            self.log("guard", detail)
            return str(detail["reason"])
        return None

    def _judge(self, law: Table, number: int, breach: Margin | None) -> str | None:
        """Plan the trial after this one, and return why the run must stop first, if it must."""
        guard, task = self.experiment.guard, self.experiment.task
        plan, trouble = Plan(law, number), f"the measured {breach}" if breach else None
        if self._journal.record(number).probe:
            plan = Plan(law, self._journal.kept(number))
        elif not breach and (verdict := divergence(guard, task, self._journal, number)):
            plan = Plan(law, self.best().trial, repeat=True)
            trouble = f"it is diverging, as {verdict}. The next input was set to that of the best "
            trouble += f"trial, {plan.parent}"
        self._journal.set_plan(plan)
        return trouble

    def _void_if_fitted(self, number: int) -> None:
        """Every estimate rests on the model, so none outlasts a change of the trials behind it."""
        if (probes := self._journal.probes()) and number in probes + self._journal.earliest(FITTED):
            self._journal.void_estimates(0)

    def _assess(self) -> None:
        """A trial is whole without its estimate. A law that needs one tries again, and says why."""
        is_needed = isinstance(build_law(self.law), EstimatingLaw)
        if not (is_needed or self.estimating):
            return
        try:
            self._journal.add_assessments(self.solver.assess(self.law))
        except Aborted:
            pass
        except (InputError, SolverError) as error:
            if not is_needed:
                self._journal.add_note(self.trials - 1, f"This trial has no estimate, as {error}")
