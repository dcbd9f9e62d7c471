"""The laws by name, and the `[law]` tables that choose and set them."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from hilctl.errors import InputError, located
from hilctl.laws.adaptive import Adaptive
from hilctl.laws.gradient import Gradient
from hilctl.laws.ililc import InvertLinearize
from hilctl.laws.inverse import Inverse
from hilctl.laws.law import Law
from hilctl.laws.model_free import ModelFree
from hilctl.laws.nilc import Newton
from hilctl.laws.norm_optimal import NormOptimal
from hilctl.laws.p_type import PType
from hilctl.laws.pd_type import PDType
from hilctl.laws.q_l import QL
from hilctl.laws.repeat import Repeat
from hilctl.lifted.trial_map import TrialMap
from hilctl.settings import Table, assign, choose, convert, to_table

LAWS: dict[str, type[Law]] = {
    "adaptive": Adaptive,
    "norm-optimal": NormOptimal,
    "nilc": Newton,
    "ililc": InvertLinearize,
    "inverse": Inverse,
    "gradient": Gradient,
    "p-type": PType,
    "pd-type": PDType,
    "q-l": QL,
    "model-free": ModelFree,
    "repeat": Repeat,
}
DEFAULT_LAW = "adaptive"

# These mean the same to every law that has them. A gain does not.
_PORTABLE = {"filter", "edge_mask", "terminal"}


def build_law(table: Mapping[str, Any], where: str = "law") -> Law:
    cls, settings = choose(table, LAWS, where)
    if settings.get("filter") is False:
        del settings["filter"]
    return convert(settings, cls, where)


def resolve_law(table: Mapping[str, Any], where: str = "law") -> Table:
    """The table with its defaults written out, so that a stored run never depends on them."""
    settings = to_table(build_law(table, where))
    return {"kind": table["kind"], **settings}


def check_law(table: Mapping[str, Any], model: TrialMap) -> None:
    law = build_law(table)
    with located(f'law.kind = "{table["kind"]}"'):
        law.check(model)


def change_law(table: Table, changes: Mapping[str, Any], presets: Mapping[str, Table]) -> Table:
    """Apply dotted keys. A new kind keeps the filter and the mask, and takes its preset."""
    kind = changes.get("kind", table.get("kind"))
    if kind != table.get("kind"):
        accepted = {field.name for field in fields(choose({"kind": kind}, LAWS, "law")[0])}
        kept = {key: value for key, value in table.items() if key in _PORTABLE & accepted}
        table = kept | presets.get(kind, {})
    for key, value in changes.items():
        if not isinstance(key, str):
            raise InputError(f"a setting's name is text, not {key!r}.")
        table = assign(table, key, value)
    return table
