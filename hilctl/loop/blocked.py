"""The guard's rule on a task that the limits put out of reach, as a slip of units does."""

from collections.abc import Callable

import numpy as np

from hilctl.experiment.experiment import Experiment
from hilctl.journal.journal import Journal
from hilctl.laws.catalog import build_law
from hilctl.settings import Table
from hilctl.signals.metrics import rms
from hilctl.signals.signal import Signal
from hilctl.verdict.contact import Contact, contacts
from hilctl.verdict.noise import sensor_noise

_TENTH = 0.1
_FAR_ABOVE = 20.0  # times the noise
_HELD = 0.05  # of the trial. A law that only touches a limit is not held back by it.


def blocked(
    experiment: Experiment, journal: Journal, u: Signal, predict: Callable[[], Signal | None]
) -> Table | None:
    """The detail of the guard's action, if the input `u` should not be played."""
    task, first, best = experiment.task, journal.first(), journal.best()
    if not experiment.guard.enabled or first is None or best is None or not _has_limits(experiment):
        return None
    law = journal.plan().law
    # Any other law's input is refused if it breaks a limit.
    if not build_law(law).keeps_limits or first.rms_errors is None or best.rms_errors is None:
        return None

    def size(errors: Signal | list[float]) -> float:
        return float(rms((errors / task.sizes)[:, None])[0])

    error = size(first.rms_errors)
    if size(best.rms_errors) < (1 - _TENTH) * error or error <= experiment.guard.floor:
        return None
    old = journal.signals(first.trial)
    if error < _FAR_ABOVE * size(sensor_noise(task.plant_reference, [old["y"]])):
        return None
    if any("predicted_range" in action.detail for action in journal.actions()):
        return None
    y = predict()
    if y is None or not abs(size(task.rms_errors(y)) / error - 1) < _TENTH:
        return None
    if (contact := _holding(experiment, old, u, y)) is None:
        return None
    reason = (
        f"the next input would hold {contact.channel.name} {contact}, and still not remove a "
        "tenth of the error. It was not played"
    )
    return {"reason": reason, "predicted_range": [y.min(axis=0).tolist(), y.max(axis=0).tolist()]}


def _has_limits(experiment: Experiment) -> bool:
    limits = experiment.task.plant_limits
    return limits.on_input or limits.on_output or limits.on_effort


def _holding(
    experiment: Experiment, old: dict[str, Signal], u: Signal, y: Signal
) -> Contact | None:
    """The limit that holds the law back, if one does."""
    task, rates = experiment.task, experiment.task.rates
    channels = experiment.channels.filled(u.shape[1], y.shape[1])
    effort = experiment.trial_map.effort(rates.sampled(u), rates.sampled(y))
    before = contacts(task, channels, old["u"], old["y"], old.get("effort"))
    rested = {(each.limit, each.index): each.samples for each in before}
    for contact in contacts(task, channels, u, y, None if effort is None else rates.held(effort)):
        # A heater rests at its lower limit. That holds it back only if it cannot leave at all.
        is_new = contact.samples & ~rested.get((contact.limit, contact.index), np.False_)
        if is_new.mean() >= _HELD or contact.share == 1:
            return contact
    return None
