"""Whether the limits admit the next trial. A trial is refused, never clipped."""

from dataclasses import replace

import numpy as np

from hilctl.errors import LimitError
from hilctl.experiment.experiment import Experiment
from hilctl.journal.journal import Journal, Plan, Proposal
from hilctl.knowledge.forecast import Judgement
from hilctl.learning.learner import Solver
from hilctl.signals.signal import Signal

_FIRST_INPUT = (
    "No law made this input. Begin a new run with other limits, another reference or another "
    "first_input, or with carry.input = false if the input was carried over."
)
_NO_OPERATING_POINT = (
    "Trial 0's input is 0, since the model has no operating point. If the machine rests at "
    "another input, give that as model.u0, and begin a new run."
)


def judged(
    experiment: Experiment, journal: Journal, solver: Solver, proposal: Proposal
) -> Judgement:
    """Its margins are those of the input, the effort and the model's own constraints."""
    plan, limits = journal.plan(), experiment.task.plant_limits
    predicted = Judgement()
    if limits.on_output or limits.table.u_step is not None or experiment.trial_map.is_constrained:
        predicted = solver.judge(plan, proposal)
    is_new = not _is_stored(experiment, journal, plan, proposal.u)
    breach = limits.input_breach(proposal.u, from_before=is_new) or predicted.breach
    return Judgement(limits.input_margins(proposal.u) + predicted.margins, breach)


def refusal(experiment: Experiment, journal: Journal, u: Signal, breach: str) -> LimitError:
    advice = "Tune the law, or roll back."
    if journal.plan().parent is None:
        advice = operating_point_advice(experiment, u) or _FIRST_INPUT
    return LimitError(
        f"trial {journal.count()} is refused: {breach}. Nothing was applied. {advice}"
    )


def operating_point_advice(experiment: Experiment, u: Signal) -> str | None:
    """For a first input that is refused, if that is only because nobody gave one."""
    if u.any() or experiment.first_input is not None:
        return None
    if experiment.task.plant_limits.input_breach(u):
        return _NO_OPERATING_POINT
    if experiment.task.limits.on_output:
        return f"{_FIRST_INPUT} If the machine rests away from 0, give model.u0 and model.y0."
    return None


def notes(experiment: Experiment, trial: int, u: Signal) -> list[str]:
    """Where trial 0's input came from, and any first step that was admitted although too steep."""
    return (experiment.remarks if trial == 0 else []) + [
        f"This input was stored, and so it was played although {margin}."
        for margin in experiment.task.plant_limits.first_margins(u)
        if margin.margin < 0
    ]


def played(experiment: Experiment, u: Signal) -> Signal:
    """What a driven plant gets. In a periodic task that is the settling periods, which fade in as
    far as the rate limit needs, and then the one that counts."""
    if not experiment.periodic:
        return np.array(u)
    limits, periods = experiment.task.plant_limits, experiment.settle_periods
    whole = np.vstack([limits.faded_in(np.tile(u, (periods, 1))), u])
    # An experiment with no plant of its own was not planned for this.
    driven = replace(limits, first_seconds=limits.ts * (periods * len(u) + 1))
    if limits.first_seconds > driven.first_seconds and (breach := driven.input_breach(u)):
        raise LimitError(f"the input cannot fade in: {breach}. Raise settle_periods.")
    return whole


def _is_stored(experiment: Experiment, journal: Journal, plan: Plan, u: Signal) -> bool:
    """Whether the machine has had this very input, in this run or in the one carried over."""
    if plan.parent is not None:
        return np.array_equal(journal.signals(plan.parent)["u"], u)
    first = experiment.first_input
    return experiment.input_before is not None and first is not None and np.array_equal(first, u)
