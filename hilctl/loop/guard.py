"""The guard's verdict on a run's latest trial."""

from collections.abc import Callable

import numpy as np

from hilctl.experiment.guard_table import Guard
from hilctl.journal.journal import Journal
from hilctl.journal.record import TrialRecord
from hilctl.task.task import Task


def divergence(guard: Guard, task: Task, journal: Journal, number: int) -> str | None:
    """Why the run is diverging, by its measured errors. If a trial has an estimate, and the error
    that repeats is not diverging, the rise is excused.

    Each channel's error counts over its own size. With one channel, that is the NRMSE.
    """
    first, best = journal.first(), journal.best()
    if not guard.enabled or first is None or best is None:
        return None
    lineage = [journal.record(number)]
    while len(lineage) <= guard.patience and lineage[0].parent is not None:
        lineage.insert(0, journal.record(lineage[0].parent))
    is_single = len(task.sizes) == 1

    def measured(record: TrialRecord) -> float:
        if is_single:
            return record.nrmse or 0.0
        errors = task.rms_errors(journal.signals(record.trial)["y"]) / task.sizes
        return float(np.hypot.reduce(errors) / np.sqrt(len(errors)))

    def repeating(record: TrialRecord) -> float:
        known = record.repeating_nrmse if is_single else journal.relative_error(record.trial)
        return known or measured(record)

    def verdict(figure: Callable[[TrialRecord], float]) -> str | None:
        recent = [figure(record) for record in lineage if not record.discarded]
        name = "NRMSE" if is_single else "error over each channel's size"
        return guard.verdict(recent, figure(first), figure(best), name)

    reason = verdict(measured)
    return reason if reason and verdict(repeating) else None
