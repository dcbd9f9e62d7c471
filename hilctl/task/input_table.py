"""The `[input]` table, by its kind."""

from collections.abc import Mapping
from typing import Any

from hilctl.settings import Table, choose, convert, to_table
from hilctl.task.basis import Basis
from hilctl.task.pulse import Pulse

_KINDS: dict[str, type[Pulse | Basis]] = {"pulse": Pulse, "basis": Basis}


def build_input(table: Mapping[str, Any]) -> Pulse | Basis:
    cls, settings = choose(table, _KINDS, "input")
    return convert(settings, cls, "input")


def resolve_input(table: Mapping[str, Any]) -> Table:
    settings = to_table(build_input(table)) if table else {}
    return {**table, **settings}
