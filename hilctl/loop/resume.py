"""Whether an experiment is the one that a run holds."""

from pathlib import Path

import numpy as np

from hilctl.errors import InputError
from hilctl.experiment.experiment import Experiment
from hilctl.experiment.model_table import build_model
from hilctl.experiment.plant_table import build_plant
from hilctl.models.model import Model
from hilctl.plant.protocol import MANUAL

_FREE = {"name", "trials", "presets", "study", "plant"}


def check_same(stored: Experiment, given: Experiment, path: str | Path) -> None:
    """The name, the number of trials and the way to reach the plant may change; nothing else."""
    names = [name for name in vars(stored) if name in Experiment.__annotations__.keys() - _FREE]
    differing = [name for name in names if not _same(getattr(stored, name), getattr(given, name))]
    free = ()
    if given.plant["kind"] != MANUAL:
        free = getattr(build_plant(given.plant), "connection", ())
    for key in ["kind"] if stored.plant["kind"] != given.plant["kind"] else given.plant:
        old, new = stored.plant.get(key), given.plant[key]
        if key == "model" and old and new:
            old, new = build_model(old, Path()), build_model(new, Path())
        if key not in free and not _same(old, new):
            differing.append(f"plant.{key}")
    if differing:
        raise InputError(
            f"{path} holds another run, which differs in: {', '.join(differing)}. Nothing in it "
            f"was changed. Choose another --out, or give {path} as the experiment to continue it."
        )


def _same(old: object, new: object) -> bool:
    if isinstance(old, Model) and isinstance(new, Model):
        return _same_model(old, new)
    if isinstance(old, np.ndarray) and isinstance(new, np.ndarray):
        # Another machine's libm may round a generated reference differently.
        return old.shape == new.shape and np.allclose(
            old, new, rtol=1e-12, atol=1e-300, equal_nan=True
        )
    return type(old) is type(new) and old == new


def _same_model(old: Model, new: Model) -> bool:
    """By behaviour at random points: a model's stored form depends on CasADi's version."""

    def fingerprint(model: Model) -> list[object]:
        rng, step = np.random.default_rng(0), model.dynamics.step
        spread = np.logspace(-6, 4, 64)
        points = [rng.normal(size=(step.size1_in(i), 64)) * spread for i in range(3)]
        values = step.map(64)(*points, np.tile(model.parameter_vector[:, None], 64))
        constants = [model.ts, dict(model.parameters), model.x0, model.dynamics.table]
        return [*constants, *(value.full() for value in values)]

    return all(map(_same, fingerprint(old), fingerprint(new)))
