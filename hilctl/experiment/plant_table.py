"""The `[plant]` table."""

import re
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from hilctl.errors import InputError, describe, located
from hilctl.experiment.controller_table import closed
from hilctl.experiment.model_table import build_model, open_model, stable, stored_model
from hilctl.models.feedback import Feedback
from hilctl.models.model import Model
from hilctl.models.unknown import UnknownModel
from hilctl.plant.fmu_description import used_interface
from hilctl.plant.protocol import MANUAL, Plant, Setup, installed
from hilctl.settings import Positive, Table, choose, convert, to_table

# The run's path, under this key, marks a table from a run that no plugin has seen yet.
_STORED_IN = "stored_in"
# The settings of these plants say what to execute, so only the user's own file may give them.
_EXECUTING = ("command", "python", "fmu")
# These run in a folder, which is the experiment's unless the table names another.
_IN_FOLDER = ("command", "python")


@dataclass(frozen=True)
class _Common:
    ts: Positive


@dataclass(frozen=True)
class _Manual:
    """A machine with its own acquisition has no settings besides its rate."""


def stored_plant(table: object, run: object) -> Table:
    """A run's table, marked as such. Only its kind and rate are read, and no plugin is loaded."""
    if not isinstance(table, dict) or not isinstance(table.get("kind"), str):
        raise InputError("plant.kind is missing.")
    ts = convert({"ts": table.get("ts")}, _Common, "plant").ts
    if table["kind"] == MANUAL:
        return {"kind": MANUAL, "ts": ts}
    return table | {"ts": ts, _STORED_IN: str(run)}


def is_stored(table: Mapping[str, Any]) -> bool:
    return _STORED_IN in table


def load_stored(table: Mapping[str, Any]) -> Table:
    """A run's table as its plugin writes it out, which shows that its models are data."""
    if table["kind"] == MANUAL:
        return dict(table)
    return _written_out(build_plant(table), table["kind"], table["ts"])


def with_run_interface(given: Table, stored: Table) -> Table:
    """An FMU's table that names no interface gets the one that the run used."""
    if stored.get("kind") != "fmu" or not _is_own_fmu(given) or given.get("interface"):
        return given
    return given | {"interface": used_interface(stored, Path(given["file"]))}


def _is_own_fmu(table: Table) -> bool:
    return table["kind"] == "fmu" and not is_stored(table)


def differences(stored: Table, given: Table, same: Callable[[Any, Any], bool]) -> list[str]:
    """The keys in which a run's plant differs from the given one, but for the way to reach it."""
    if stored["kind"] != given["kind"]:
        return ["kind"]
    if _is_own_fmu(given):
        file = Path(given["file"])
        stored, given = (t | {"interface": used_interface(t, file)} for t in (stored, given))
    free = [_STORED_IN]
    if given["kind"] != MANUAL:
        free += getattr(build_plant(given), "connection", ())
    keys = [key for key in given if key not in free and stored.get(key) != given[key]]
    if any(key not in stored for key in keys) and given["kind"] not in _EXECUTING:
        stored = load_stored(stored)  # the plugin has gained a key, so take its default
    return [key for key in keys if not same(stored.get(key), given[key])]


def resolve_plant(
    table: Mapping[str, Any],
    model_table: object,
    model: Model,
    folder: Path,
    controller: object = None,
) -> Table:
    """The table with its rate, defaults, paths and models written out."""
    if is_stored(table):
        return load_stored(table)
    table = dict(table) or {"kind": MANUAL}
    truth = table.get("model")
    default = (
        truth.get("ts", model.ts) if isinstance(truth, dict) else getattr(truth, "ts", model.ts)
    )
    ts = convert({"ts": table.pop("ts", default)}, _Common, "plant").ts

    if table.get("kind") == "sim" and truth is None:
        continuous = isinstance(model_table, dict) and model_table.get("continuous")
        truth = {**model_table, "ts": ts} if continuous else model  # type: ignore[dict-item]
    if truth is not None:
        if isinstance(truth, dict):
            truth = {"ts": ts, **truth}
        built = open_model(truth, folder, "plant.model")
        if isinstance(built, UnknownModel):
            raise InputError("an unknown model cannot be simulated, so give a [plant.model].")
        if table.get("kind") == "sim" and built.feedback is None:
            with located("plant.model"):
                built = _closed_like(model, built, controller, folder)
        table["model"] = stable(built, "plant.model")

    if table.get("kind") in _IN_FOLDER:
        table.setdefault("folder", ".")
    plant = _build(table, folder, partial(build_model, folder=folder))
    return _written_out(plant, table["kind"], ts)


def _closed_like(model: Model, truth: Model, controller: object, folder: Path) -> Model:
    """By the table where there is one, since a continuous controller can follow a faster plant."""
    if controller is not None:
        return closed(truth, controller, folder, model.ts)
    if isinstance(model.feedback, Feedback):
        return replace(model.feedback, plant=truth).close()
    return truth


def build_plant(table: Mapping[str, Any]) -> Plant:
    """A plant, not yet open, from a resolved table, whose models are data."""
    if table["kind"] == MANUAL:
        raise InputError(
            'plant.kind = "manual" cannot be driven from here: use init, ask and tell, '
            "or try the model with --set plant.kind=sim."
        )
    if is_stored(table) and table["kind"] in _EXECUTING:
        run = str(table[_STORED_IN])
        run = run if re.fullmatch(r"[\w.:/\\-]+", run) else shlex.quote(run)
        raise InputError(
            f'a "{table["kind"]}" plant executes what its settings name, so hilctl does not take '
            "it from a run. Resume from the experiment file, with one of:\n"
            f"  hilctl run EXPERIMENT.toml --out {run} --resume\n"
            f"  hilctl serve EXPERIMENT.toml --out {run}\n"
            "To take only the [plant] from that file, repeat this command with "
            "--set plant=EXPERIMENT.toml"
        )
    settings = {key: value for key, value in table.items() if key not in ("ts", _STORED_IN)}
    return _build(settings, Path(), stored_model)


def plant_problems(table: Mapping[str, Any], setup: Setup) -> list[str]:
    """What is wrong with the program or the file that a user's table names. Nothing is run."""
    if is_stored(table) or table["kind"] not in _EXECUTING:
        return []
    plant: Any = build_plant(table)
    return list(plant.problems(setup))


def _build(table: Mapping[str, Any], folder: Path, make_model: Callable[..., Model]) -> Any:
    entry, settings = choose(table, {MANUAL: None, **installed("plants")}, "plant")
    try:
        cls = _Manual if entry is None else entry.load()
    except Exception as error:
        raise InputError(f'the plant "{table["kind"]}" fails to load: {describe(error)}') from error

    def decode(wanted: type, value: Any) -> Any:
        if wanted is Path and isinstance(value, str | Path):
            return (folder / Path(value).expanduser()).absolute()
        if wanted is Model:
            return value if isinstance(value, Model) else make_model(value, where="plant.model")
        raise TypeError(f"Expected `{'str' if wanted is Path else wanted.__name__}`")

    return convert(settings, cls, "plant", decode, also=("kind", "ts"))


def _written_out(plant: Any, kind: str, ts: float) -> Table:
    table = {"kind": kind, "ts": ts, **to_table(plant, _store)}
    # `to_table` would turn a model's `OwnCode` into plain text, which a child process refuses.
    values = {key: getattr(plant, key, None) for key in table}
    return table | {key: v.to_table() for key, v in values.items() if isinstance(v, Model)}


def _store(value: Model | Path) -> object:
    return value.to_table() if isinstance(value, Model) else str(value)
