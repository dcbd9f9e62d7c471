"""Playing a run's best input again, to see whether the machine is still the one that it suits."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from hilctl.errors import InputError, JournalError
from hilctl.experiment.experiment import Experiment
from hilctl.finding import Finding
from hilctl.journal.record import TrialRecord
from hilctl.journal.results import Results
from hilctl.journal.stored_task import stored_task
from hilctl.loop import session
from hilctl.loop.phases import Phases
from hilctl.loop.replay import Replay
from hilctl.plant.protocol import MANUAL
from hilctl.settings import convert
from hilctl.signals.signal import Signal
from hilctl.task.task import Task
from hilctl.verdict.change import counting_rows
from hilctl.verdict.comparison import compare
from hilctl.verdict.luck import NEIGHBOURS, TOLERANCE

_ROUNDING = 1e-9  # of an output's size: another computer may round a reference differently


def verify(
    experiment: Experiment,
    run: Path,
    *,
    trials: int = 3,
    tolerance: float = TOLERANCE,
    arm: bool = False,
    on_trial: Callable[[TrialRecord], object] = lambda record: None,
    phases: Phases | None = None,
) -> Finding:
    """The run is only read, and is closed before anything moves."""
    if not 0 < tolerance < math.inf:
        raise InputError(f"the tolerance must be a positive number, not {tolerance:g}.")
    if experiment.plant["kind"] == MANUAL:
        raise InputError("verify plays the input itself, so it needs an experiment with a [plant].")
    with Results(run) as results:
        settings, best, first = results.settings, results.best().trial, results.trials
        signals, outputs = results.signals(best), _outputs_around(results, best)
    task = stored_task(settings, signals["u"].shape[1])
    _require_same(experiment, task, run)
    # The step into the first sample, and a periodic task's fade, are as they were in the run.
    before = convert(settings.get("input_before") or [], list[float], "input_before")
    if len(before) == experiment.model.inputs:
        experiment = replace(experiment, input_before=before)
    replay = Replay(replace(experiment, trials=trials), best, signals, first)
    with replay:
        session.drive_apart(
            replay.experiment,
            nullcontext(replay),
            f"`hilctl verify --from {run.absolute()}`",
            arm=arm,
            on_trial=on_trial,
            phases=phases or Phases(),
        )
    channels = experiment.channels.filled(experiment.model.inputs, experiment.model.outputs)
    return compare(task, channels.outputs, outputs, best, replay.outputs, tolerance)


def _outputs_around(results: Results, best: int) -> dict[int, Signal]:
    kept = [record.trial for record in results.history() if not (record.discarded or record.probe)]
    place, outputs = kept.index(best), {}
    for number in kept[max(place - NEIGHBOURS, 0) : place + NEIGHBOURS + 1]:
        signals = results.signals(number)
        if signals["y"].shape != signals["r"].shape or len(signals["u"]) != len(signals["r"]):
            raise JournalError(f"the journal in {results.path} is damaged, in trial {number}.")
        outputs[number] = signals["y"]
    return outputs


def _require_same(experiment: Experiment, stored: Task, run: Path) -> None:
    if difference := _difference(experiment.task, stored):
        raise InputError(
            f"{run} learned another task, so its input cannot be verified here: {difference}. "
            "Nothing was applied. Give the experiment that it ran, with the same --set."
        )


def _difference(given: Task, stored: Task) -> str | None:
    ours, theirs = given.plant_reference, stored.plant_reference
    if not math.isclose(given.plant_ts, stored.plant_ts, rel_tol=_ROUNDING):
        return f"its sample period is {stored.plant_ts:g} s, not {given.plant_ts:g} s"
    counts = {
        "inputs": (len(stored.u0), len(given.u0)),
        "outputs": (theirs.shape[1], ours.shape[1]),
        "the reference's samples": (len(theirs), len(ours)),
    }
    for name, (then, now) in counts.items():
        if then != now:
            return f"its number of {name} is {then}, not {now}"
    apart = np.abs(ours - theirs) > _ROUNDING * np.abs(theirs).max(axis=0)
    if apart.any():
        return (
            f"its reference differs, first at t = {apart.any(axis=1).argmax() * given.plant_ts:g} s"
        )
    if given.horizon.periodic != stored.horizon.periodic:
        return "it is periodic" if stored.horizon.periodic else "it is not periodic"
    if not np.array_equal(counting_rows(given), counting_rows(stored)):
        return "its points differ"
    return None
