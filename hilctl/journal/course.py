"""Reading from a journal the trials on which its verdict rests."""

from functools import cache

import numpy as np

from hilctl.errors import JournalError
from hilctl.journal.journal import Journal
from hilctl.journal.record import TrialRecord
from hilctl.journal.stored_task import stored_task
from hilctl.settings import convert
from hilctl.verdict.course import EARLY, RECENT, Cause, Course, Halt, Played

_HALTING = ("guard", "refused", "infeasible", "unsolved")
# After one of the last three, an earlier stop no longer describes the next trial.
_PLANNING = (*_HALTING, "tune", "rollback", "discard")


def read_course(journal: Journal) -> Course:
    """Another process may add trials meanwhile, and those are left out."""
    settings, trials = journal.experiment(), journal.count()
    reference = settings["reference"]
    channels = journal.channels()
    inputs = len(channels.inputs)

    @cache
    def played(number: int) -> Played:
        signals = journal.signals(number)
        u, y = signals["u"], signals["y"]
        if y.shape != reference.shape or u.shape != (len(reference), inputs):
            raise JournalError(f"the journal in {journal.folder} is damaged, in trial {number}.")
        return Played(number, journal.record(number).parent, u, y, signals.get("effort"))

    recent: list[Played] = []
    until = trials - 1
    while len(recent) < RECENT and (number := journal.kept(until)) is not None:
        recent.insert(0, played(number))
        until = number - 1
    # Each input takes a probe, and a change of its own before its response can be told.
    early = [n for n in range(min(trials, EARLY + inputs - 1)) if not journal.record(n).discarded]
    first, best = journal.first(), journal.best()
    return Course(
        task=stored_task(settings, inputs),
        channels=channels,
        law=journal.plan().law["kind"],
        trials=trials,
        probes=len(journal.probes()),
        early=[played(number) for number in early],
        recent=recent,
        first=played(first.trial) if first else None,
        best=played(best.trial) if best else None,
        halt=_halt(journal, trials),
        is_estimated_to_repeat=bool(recent) and _repeats(journal.record(recent[-1].number)),
    )


def _repeats(record: TrialRecord) -> bool:
    return (record.repeating_nrmse or 0.0) > (record.noise_nrmse or np.inf)


def _halt(journal: Journal, trials: int) -> Halt | None:
    actions = [each for each in journal.actions(since=trials) if each.action in _PLANNING]
    if not actions or actions[-1].action not in _HALTING:
        return None
    detail, proposal = actions[-1].detail, journal.proposal()
    reason, u = str(detail.get("reason")), proposal.u if proposal else None
    if actions[-1].action == "refused":
        return Halt("refused", reason, u)
    if actions[-1].action != "guard":  # the update failed, unless a second try has found the input
        cause: Cause = "infeasible" if actions[-1].action == "infeasible" else "unsolved"
        return None if proposal else Halt(cause, reason)
    if "predicted_range" in detail:
        ranges = convert(detail["predicted_range"], list[list[float]], "the guard's action")
        return Halt("blocked", reason, u, np.array(ranges))
    # Every release has stored a breach with these words.
    return Halt("breach" if reason.startswith("the measured") else "diverging", reason)
