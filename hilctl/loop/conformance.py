"""What hilctl relies on in a plant, as checks that a plugin's own tests can call."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from threading import Event

import numpy as np

from hilctl.errors import Aborted, InputError, PlantError, describe
from hilctl.experiment.experiment import Experiment
from hilctl.experiment.plant_table import build_plant
from hilctl.loop.run import Run
from hilctl.loop.session import require_armed
from hilctl.plant.protocol import Plant, Setup, Traits

_STOP_SECONDS = 1.0


def check_plant(experiment: Experiment | str | Path, *, arm: bool = False) -> list[str]:
    """Return the rules that the experiment's plant keeps, or raise a PlantError at the first that
    it breaks. It runs trial 0 twice, so hardware needs `arm`."""
    if not isinstance(experiment, Experiment):
        experiment = Experiment.load(experiment)
    kept: list[str] = []

    @contextmanager
    def rule(text: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise PlantError(f"the plant breaks a rule: {text}. {describe(error)}") from error
        kept.append(text)

    with rule("it says whether it is hardware, and can be rebuilt from its stored settings"):
        plant = build_plant(Experiment.resolve(experiment.to_settings()).plant)
        if not isinstance(plant.hardware, bool):
            raise InputError("`hardware` is not True or False.")
        _check_optional_members(plant, experiment.setup)
    require_armed(plant, arm)
    with rule("it can be made safe twice, before any trial"), experiment.connect() as plant:
        plant.make_safe()
    for text in ("a trial gives a finite output for each sample", "it works again once reopened"):
        with rule(text), Run.create(experiment) as run, experiment.connect() as plant:
            u = run.ask()
            run.step(plant)
    with rule("it raises Aborted at once when stop is set"), experiment.connect() as plant:
        stop, began = Event(), time.monotonic()
        stop.set()
        try:
            plant.run(0, np.array(u), stop)
        except Aborted:
            if time.monotonic() - began > _STOP_SECONDS:
                raise PlantError(f"It took over {_STOP_SECONDS:g} s.") from None
        else:
            raise PlantError("It ran the trial.")
    return kept


def _check_optional_members(plant: Plant, setup: Setup) -> None:
    for name in ("confirms_safe", "confirms_on_open"):
        if not isinstance(getattr(plant, name, False), bool):
            raise InputError(f"`{name}` is not True or False.")
    if not isinstance(getattr(plant, "hazard", ""), str):
        raise InputError("`hazard` is not text.")
    # The user's own deadline would keep the plant from being asked for one.
    Traits.of(plant, replace(setup, limits=replace(setup.limits, trial_seconds=None)))
