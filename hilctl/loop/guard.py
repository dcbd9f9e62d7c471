"""The guard's verdict on a run's latest trial."""

from collections.abc import Callable

from hilctl.experiment.guard_table import Guard
from hilctl.journal.journal import Journal
from hilctl.journal.record import TrialRecord


def divergence(guard: Guard, journal: Journal, number: int) -> str | None:
    """Why the run is diverging, by its measured errors. If a trial has an estimate, and the error
    that repeats is not diverging, the rise is excused."""
    first, best = journal.first(), journal.best()
    if not guard.enabled or first is None or best is None:
        return None
    lineage = [journal.record(number)]
    while len(lineage) <= guard.patience and lineage[0].parent is not None:
        lineage.insert(0, journal.record(lineage[0].parent))

    def verdict(figure: Callable[[TrialRecord], float | None]) -> str | None:
        recent = [figure(record) or 0.0 for record in lineage if not record.discarded]
        return guard.verdict(recent, figure(first) or 0.0, figure(best) or 0.0)

    measured = verdict(lambda record: record.nrmse)
    return measured if verdict(lambda record: record.repeating_nrmse or record.nrmse) else None
