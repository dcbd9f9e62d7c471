"""The `[plant]` table."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hilctl.errors import InputError, describe
from hilctl.experiment.model_table import build_model
from hilctl.models.model import Model
from hilctl.plant.protocol import MANUAL, Plant, installed
from hilctl.settings import Positive, Table, choose, convert, to_table


@dataclass(frozen=True)
class _Common:
    ts: Positive


@dataclass(frozen=True)
class _Manual:
    """A machine with its own acquisition has no settings besides its rate."""


def resolve_plant(
    table: Mapping[str, Any], model_table: object, model: Model, folder: Path
) -> Table:
    """The table with its rate, defaults, paths and models written out."""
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
        table["model"] = build_model(truth, folder, "plant.model")

    settings = to_table(_build(table, folder), _store)
    return {"kind": table["kind"], "ts": ts, **settings}


def build_plant(table: Mapping[str, Any]) -> Plant:
    """A plant, not yet open, from a resolved table."""
    if table["kind"] == MANUAL:
        raise InputError(
            'plant.kind = "manual" cannot be driven from here: use init, ask and tell, '
            "or try the model with --set plant.kind=sim."
        )
    return _build({key: value for key, value in table.items() if key != "ts"}, Path())


def _build(table: Mapping[str, Any], folder: Path) -> Any:
    entry, settings = choose(table, {MANUAL: None, **installed("plants")}, "plant")
    try:
        cls = _Manual if entry is None else entry.load()
    except Exception as error:
        raise InputError(f'the plant "{table["kind"]}" fails to load: {describe(error)}') from error

    def decode(wanted: type, value: Any) -> Any:
        if wanted is Path and isinstance(value, str | Path):
            return (folder / Path(value).expanduser()).absolute()
        if wanted is Model:
            return value if isinstance(value, Model) else build_model(value, folder, "plant.model")
        raise TypeError(f"Expected `{'str' if wanted is Path else wanted.__name__}`")

    return convert(settings, cls, "plant", decode, also=("kind", "ts"))


def _store(value: Model | Path) -> object:
    return value.to_table() if isinstance(value, Model) else str(value)
