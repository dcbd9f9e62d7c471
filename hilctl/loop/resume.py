"""Whether an experiment is the one that a run holds."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from hilctl.errors import InputError
from hilctl.experiment.experiment import Experiment
from hilctl.experiment.model_table import stored_model
from hilctl.experiment.plant_table import differences, with_run_interface
from hilctl.journal.journal import Journal
from hilctl.models.model import Model
from hilctl.models.response import ImpulseModel, MeasuredModel
from hilctl.settings import Table

_FREE = {"name", "trials", "presets", "study", "plant", "carry", "moves", "remarks", "channels"}
# The keys of an [input] that a [carry] sets.
_LEARNED = ("coefficients", "height", "width")


def continuing(experiment: Experiment, out: str | Path | None) -> Experiment:
    """With the interface that the FMU of the run in `out` used. Its plant is built from this."""
    if experiment.plant["kind"] != "fmu" or out is None or not Journal.exists(Path(out)):
        return experiment
    with closing(Journal.open(Path(out))) as journal:
        stored = journal.experiment()["plant"]
    return replace(experiment, plant=with_run_interface(experiment.plant, stored))


def resumed(settings: Table, given: Experiment | None, path: str | Path) -> Experiment:
    """The experiment that a run's settings hold, with what the given one may change of it."""
    if given is None:
        return Experiment.from_run(settings, path)
    stored = Experiment.from_run(settings, path, given.model)
    limits = replace(stored.limits, trial_seconds=given.limits.trial_seconds)
    stored = replace(stored, limits=limits)
    _check_same(stored, given if given.carry is None else _as_carried(given, stored), path)
    return replace(stored, trials=given.trials, plant=given.plant, channels=given.channels)


def _as_carried(given: Experiment, stored: Experiment) -> Experiment:
    """What was carried comes from the run. The old run may have gone on since."""
    carry = given.carry
    assert carry is not None
    if carry.model is not False:
        model, values = given.model, stored.model.parameters
        if isinstance(model, ImpulseModel) and isinstance(stored.model, ImpulseModel):
            model = stored.model
        shared = {name: value for name, value in values.items() if name in model.parameters}
        given = replace(given, model=model.with_parameters(shared))
    if carry.input is False:
        return given
    learned = {key: stored.input[key] for key in _LEARNED if key in stored.input}
    given = replace(given, first_input=stored.first_input, input_before=stored.input_before)
    return replace(given, input=given.input | learned)


def _check_same(stored: Experiment, given: Experiment, path: str | Path) -> None:
    """Only the names, the number of trials and the way to reach the plant may change."""
    names = [name for name in vars(stored) if name in Experiment.__annotations__.keys() - _FREE]
    differing = [name for name in names if not _same(getattr(stored, name), getattr(given, name))]
    differing += [f"plant.{key}" for key in differences(stored.plant, given.plant, _same_setting)]
    if differing:
        raise InputError(
            f"{path} holds another run, which differs in: {', '.join(differing)}. Nothing in it "
            f"was changed. Choose another --out, with --from {path} to keep what it has learned; "
            f"or give {path} as the experiment to continue it."
        )


def _same_setting(old: object, new: object) -> bool:
    if isinstance(old, dict) and isinstance(new, dict) and {"kind", "ts"} <= new.keys():
        old, new = stored_model(old, "plant.model"), stored_model(new, "plant.model")
    return _same(old, new)


def _same(old: object, new: object) -> bool:
    if isinstance(old, Model) and isinstance(new, Model):
        return old is new or _same_model(old, new)
    if isinstance(old, np.ndarray) and isinstance(new, np.ndarray):
        # Another machine's libm may round a generated reference differently.
        return old.shape == new.shape and np.allclose(
            old, new, rtol=1e-12, atol=1e-300, equal_nan=True
        )
    return type(old) is type(new) and old == new


def _same_model(old: Model, new: Model) -> bool:
    """By behaviour at random points: one model has more than one stored form."""
    if old.feedback is not None and new.feedback is not None:
        ours, theirs = (
            m.feedback.plant.with_parameters(m.parameters) for m in (old, new) if m.feedback
        )
        return _same_model(ours, theirs) and _same_data(old, new, but="plant")
    if isinstance(old, MeasuredModel) and isinstance(new, MeasuredModel):
        # Journal format 3 may hold a delay within the response, or beside it.
        # It holds a continuous one without the hold, and such a run goes on as it began.
        return _same_response(old, new) or _same_response(old.held(), new)
    if old.feedback or new.feedback or not (old.has_states and new.has_states):
        return _same_data(old, new)
    if old.is_linear and new.is_linear and old.constraints is new.constraints is None:
        return _same_data(old, new)

    def fingerprint(model: Model) -> list[object]:
        rng, step, own = np.random.default_rng(0), model.dynamics.step, model.constraints
        spread = np.logspace(-6, 4, 64)
        points = [rng.normal(size=(step.size1_in(i), 64)) * spread for i in range(3)]
        points.append(np.tile(model.parameter_vector[:, None], 64))
        constants = [model.ts, dict(model.parameters), model.x0, model.u0, model.dynamics.table]
        constraints = own.function.map(64)(*points).full() if own else None
        return [*constants, constraints, *(value.full() for value in step.map(64)(*points))]

    return all(map(_same, fingerprint(old), fingerprint(new)))


def _same_response(old: MeasuredModel, new: MeasuredModel) -> bool:
    lines = [(m.ts, m.f, m.std, m.u0, m.y0) for m in (old, new)]
    return all(map(_same, *lines)) and np.allclose(old.g, new.g, rtol=1e-9, atol=0)


def _same_data(old: Model, new: Model, but: str = "") -> bool:
    """By their stored numbers, to within rounding."""

    def same(ours: object, theirs: object) -> bool:
        if isinstance(ours, dict) and isinstance(theirs, dict):
            keys = ours.keys() - {but}
            return ours.keys() == theirs.keys() and all(same(ours[k], theirs[k]) for k in keys)
        if isinstance(ours, list) and isinstance(theirs, list):
            a, b = np.array(ours, dtype=float), np.array(theirs, dtype=float)
            return a.shape == b.shape and np.allclose(a, b, 1e-12, 1e-14 * np.abs(a).max())
        return ours == theirs

    tables = old.to_table(), new.to_table()
    return tables[0]["kind"] == tables[1]["kind"] and same(*tables)
