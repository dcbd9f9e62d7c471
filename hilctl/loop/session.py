"""A whole run in this process."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from hilctl.errors import InputError, RunStopped
from hilctl.experiment.experiment import Experiment
from hilctl.experiment.plant_table import build_plant
from hilctl.journal.database import is_ours
from hilctl.journal.journal import Journal
from hilctl.journal.record import TrialRecord
from hilctl.loop.run import Run
from hilctl.plant.protocol import Plant, connected
from hilctl.windows import console_stop


def run(
    experiment: Experiment | str | Path,
    out: str | Path | None = None,
    *,
    plant: Plant | None = None,
    arm: bool = False,
    resume: bool = False,
    on_trial: Callable[[TrialRecord], object] = lambda record: None,
) -> list[TrialRecord]:
    """Run the experiment's trials and return their records. With no `out`, nothing is stored.

    `plant` stands in for the experiment's own. Hardware needs `arm`.
    """
    if not isinstance(experiment, Experiment):
        experiment = Experiment.load(experiment)
    plant = plant or build_plant(experiment.plant)
    require_armed(plant, arm)
    with console_stop() as stop, ExitStack() as stack:
        with opening(experiment, out, resume=resume) as current:
            stack.callback(current.close)
            stack.enter_context(connected(plant, experiment.setup))
        current.log("run", {"trials": experiment.trials, "armed": arm})
        while current.trials < experiment.trials:
            try:
                on_trial(current.step(plant, stop))
            except RunStopped as stopped:
                on_trial(stopped.record)
                raise
        return current.history()


def require_armed(plant: Plant, arm: bool) -> None:
    if plant.hardware and not arm:
        raise InputError(
            "this plant is hardware, and will move or fire. Clear the area, then add --arm."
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
        current.close()
        if new and current.path:
            for path in filter(is_ours, current.path.iterdir()):
                path.unlink()
            if not any(current.path.iterdir()):
                current.path.rmdir()
        raise
