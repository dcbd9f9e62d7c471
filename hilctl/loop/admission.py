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


def judged(
    experiment: Experiment, journal: Journal, solver: Solver, proposal: Proposal
) -> Judgement:
    """Its margins are those of the input, the effort and the model's own constraints."""
    plan, limits = journal.plan(), experiment.task.plant_limits
    predicted = Judgement()
    if limits.on_output or experiment.trial_map.is_constrained:
        predicted = solver.judge(plan, proposal)
    is_new = not _is_stored(experiment, journal, plan, proposal.u)
    breach = limits.input_breach(proposal.u, from_before=is_new) or predicted.breach
    return Judgement(limits.input_margins(proposal.u) + predicted.margins, breach)


def refusal(journal: Journal, breach: str) -> LimitError:
    advice = _FIRST_INPUT if journal.plan().parent is None else "Tune the law, or roll back."
    return LimitError(
        f"trial {journal.count()} is refused: {breach}. Nothing was applied. {advice}"
    )


def first_step_notes(experiment: Experiment, u: Signal) -> list[str]:
    """For an input that was admitted although its first step is too steep."""
    return [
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
