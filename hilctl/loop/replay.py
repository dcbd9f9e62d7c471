"""A run in memory that plays one stored input again and again, and learns nothing."""

from collections.abc import Callable
from dataclasses import replace
from threading import Event

import numpy as np

from hilctl.errors import LimitError, RunStopped
from hilctl.experiment.experiment import Experiment
from hilctl.experiment.guard_table import Guard
from hilctl.journal.journal import Assessment, Journal, Plan, Proposal
from hilctl.journal.record import TrialRecord
from hilctl.knowledge.forecast import Forecast, Judgement
from hilctl.knowledge.knowledge import Knowledge
from hilctl.laws.catalog import resolve_law
from hilctl.loop.run import Run
from hilctl.plant.asked import Asked
from hilctl.plant.protocol import Measurement
from hilctl.settings import Table
from hilctl.signals.signal import Signal


class Replay(Run):
    """Its trials are numbered on from `first`, so a simulation draws noise that the run never had,
    and a script that files its recordings by number overwrites none."""

    def __init__(
        self, experiment: Experiment, number: int, signals: dict[str, Signal], first: int
    ) -> None:
        """`signals` are those of the stored trial `number`."""
        experiment = replace(
            experiment,
            first_input=signals["u"],
            input={},
            input_before=experiment.task.before.tolist(),
            law=resolve_law({"kind": "repeat"}),
            guard=Guard(enabled=False),  # nothing is learned, so nothing can diverge
        )
        solver = _Stored(experiment, signals["u"], signals["y"])
        breach = experiment.task.plant_limits.input_breach(signals["u"], from_before=False)
        if breach := breach or solver.judgement.breach:
            raise LimitError(f"trial {number}'s input is refused: {breach}. Nothing was applied.")
        super().__init__(Journal.create(None, experiment.to_settings()), experiment)
        self.solver, self.estimating = solver, False
        self._stored, self._first = {number: signals}, first
        self.outputs: list[Signal] = []

    def attempt(
        self, fire: Callable[[int, Signal], Measurement], make_safe: Callable[[], None], stop: Event
    ) -> TrialRecord:
        number = self._first + self.trials
        try:
            record = super().attempt(lambda _, u: fire(number, u), make_safe, stop)
        except RunStopped as stopped:
            reason = self.actions()[-1].detail["reason"]
            record = replace(stopped.record, trial=number, parent=None)
            raise RunStopped(f"trial {number} has ended the check: {reason}.", record) from None
        self.outputs.append(self.signals(record.trial)["y"])
        return replace(record, trial=number, parent=None)

    def asked(self) -> Asked:
        """A measurement's plausibility is judged by the stored trial too."""
        asked = super().asked()
        own = {self._first + number: signals for number, signals in asked.earlier.items()}
        return replace(asked, earlier=own | self._stored)


class _Stored:
    """In place of the law, the probes and the estimate. It predicts what the input once gave."""

    def __init__(self, experiment: Experiment, u: Signal, y: Signal) -> None:
        self._u, self._y = u, y
        base = experiment.task.trial(0, u, y)
        with np.errstate(all="ignore"):
            self.judgement = Forecast(Knowledge.of(experiment.trial_map), base).judge(base.u)

    def check(self, law: Table) -> None:
        pass

    def assess(self, law: Table) -> list[Assessment]:
        return []

    def propose(self, plan: Plan) -> tuple[Proposal, float | None]:
        return Proposal(self._u, {}, ()), None

    def predict(self, plan: Plan, proposal: Proposal) -> Signal | None:
        return self._y

    def judge(self, plan: Plan, proposal: Proposal) -> Judgement:
        return self.judgement
