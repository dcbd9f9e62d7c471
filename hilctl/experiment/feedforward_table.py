"""A `[first_input]` of the kind "feedforward": the file that `hilctl feedforward` wrote."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hilctl.errors import InputError, located
from hilctl.experiment.file import read_settings
from hilctl.settings import convert
from hilctl.signals.signal import Signal, as_signal
from hilctl.task.horizon import Horizon
from hilctl.task.terms import Extent, Gains

KIND = "feedforward"


@dataclass(frozen=True)
class _Table:
    kind: str
    file: str


def is_feedforward(source: object) -> bool:
    return isinstance(source, Mapping) and source.get("kind") == KIND


def feedforward_input(
    source: Any, reference: Signal, ts: float, inputs: int, horizon: Horizon, folder: Path
) -> tuple[Signal, list[str]]:
    """The input for that reference, and a warning if it goes beyond those that were fitted."""
    path = folder / convert(source, _Table, "first_input").file
    if not path.is_file():
        raise InputError(f"first_input.file: {path} does not exist.")
    table = read_settings(path)[0].get(KIND)
    with located(path):
        if table is None:
            raise InputError("it has no [feedforward]. Write one with `hilctl feedforward`.")
        gains = convert(table, Gains, KIND)
        if (gains.inputs, gains.outputs) != (inputs, reference.shape[1]):
            raise InputError(
                f"it is for {gains.inputs} inputs and {gains.outputs} outputs, but the model has "
                f"{inputs} and {reference.shape[1]}."
            )
    warning = gains.fitted_on.warning(Extent.of(reference, ts, horizon))
    return as_signal(gains.input(reference, ts, horizon), "first_input"), [
        warning
    ] if warning else []
