"""A whole run, with no daemon."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path

from hilctl.errors import InputError, RunStopped
from hilctl.experiment.experiment import Experiment
from hilctl.experiment.plant_table import build_plant
from hilctl.journal.journal import Journal
from hilctl.journal.record import TrialRecord
from hilctl.loop.phases import Phases
from hilctl.loop.resume import continuing
from hilctl.loop.run import Run
from hilctl.plant.function import AnyPlant, as_plant
from hilctl.plant.protocol import Plant, connected
from hilctl.plant.sim import Simulation
from hilctl.safety.endings import handling, interrupt, suspending_signals
from hilctl.safety.owner import PlantOwner, owning
from hilctl.windows import console_stop


def run(
    experiment: Experiment | str | Path,
    out: str | Path | None = None,
    *,
    plant: AnyPlant | None = None,
    arm: bool = False,
    resume: bool = False,
    on_trial: Callable[[TrialRecord], object] = lambda record: None,
) -> list[TrialRecord]:
    """Run the experiment's trials and return their records. With no `out`, nothing is stored.

    `plant` stands in for the experiment's own. Hardware needs `arm`, and a function from u to y
    counts as hardware.
    """
    if not isinstance(experiment, Experiment):
        experiment = Experiment.load(experiment)
    experiment = continuing(experiment, out) if resume else experiment
    if plant is None:
        require_armed(build_plant(experiment.plant), arm)
        connection = experiment.connect()
    else:
        given = as_plant(plant, experiment.setup)
        require_armed(given, arm)
        connection = connected(given, experiment.setup)
    opened = opening(experiment, out, resume=resume)
    return _run(experiment, opened, connection, arm, on_trial, Phases())


def run_apart(
    experiment: Experiment,
    out: Path,
    *,
    arm: bool,
    resume: bool,
    on_trial: Callable[[TrialRecord], object],
    phases: Phases,
) -> list[TrialRecord]:
    """The same with the plant in a process of its own, if it has anything to hang or switch off."""
    experiment = continuing(experiment, out) if resume else experiment
    opened, owner = opening(experiment, out, resume=resume), f"`hilctl run --out {out.absolute()}`"
    return drive_apart(experiment, opened, owner, arm=arm, on_trial=on_trial, phases=phases)


def drive_apart(
    experiment: Experiment,
    opened: AbstractContextManager[Run],
    owner: str,
    *,
    arm: bool,
    on_trial: Callable[[TrialRecord], object],
    phases: Phases,
) -> list[TrialRecord]:
    """The trials of any run. Whoever else wants the machine is told the `owner`."""
    plant, setup = build_plant(experiment.plant), phases.attached(experiment.setup)
    require_armed(plant, arm)
    if isinstance(plant, Simulation) and not (plant.hardware or setup.limits.trial_seconds):
        return _run(experiment, opened, connected(plant, setup), arm, on_trial, phases)
    # A suspended run would leave its trial going on, so Ctrl+Z ends it as Ctrl+C does.
    with handling(suspending_signals() if plant.hardware else [], interrupt):
        connection = owning(experiment.plant, setup, owner)
        return _run(experiment, opened, connection, arm, on_trial, phases)


def _run(
    experiment: Experiment,
    opened: AbstractContextManager[Run],
    connection: AbstractContextManager[Plant],
    arm: bool,
    on_trial: Callable[[TrialRecord], object],
    phases: Phases,
) -> list[TrialRecord]:
    with console_stop() as stop, ExitStack() as stack:
        with opened as current:
            stack.callback(current.close)
            current.phases = phases
            with phases.during("connecting"):
                plant = stack.enter_context(connection)
        if isinstance(plant, PlantOwner):
            plant.on_stopped = lambda reason: stop.set()  # which ends a rest too
        current.log("run", {"trials": experiment.trials, "armed": arm})
        while current.trials < experiment.trials:
            try:
                if isinstance(plant, PlantOwner):
                    on_trial(current.attempt(partial(plant.run, stop=stop), plant.make_safe, stop))
                else:
                    on_trial(current.step(plant, stop))
            except RunStopped as stopped:
                on_trial(stopped.record)
                raise
        return current.history()


def require_armed(plant: Plant, arm: bool) -> None:
    if plant.hardware and not arm:
        raise InputError(
            "this plant is hardware, and will move or fire. Clear the area, then add --arm, "
            "or arm=True in Python."
        )


@contextmanager
def opening(experiment: Experiment, out: str | Path | None, *, resume: bool) -> Iterator[Run]:
    """Open or create a run, and take a new one back if the rest of the start-up fails.

    The run comes first: its lock keeps a second process away from a plant that is in use.
    """
    if resume and out is not None and Journal.exists(Path(out)):
        current, new = Run.open(out, experiment), False
    else:
        current, new = Run.create(experiment, out), True
    try:
        yield current
    except BaseException:
        if new:
            current.journal.take_back()
        current.close()
        raise
