"""What the formats with named variables are read into."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from hilctl.signals.signal import Array

# A value is an array of numbers, a text, a Tree, a list of values, Annotated or Unreadable.
Tree: TypeAlias = dict[str, Any]
Place: TypeAlias = tuple[str, ...]

CLASS = "__class__"  # the key under which a MATLAB object's Tree has its class
_SIGNAL_CLASSES = ("timeseries", "table", "tscollection", "dataset", "simulationoutput", "signal")


@dataclass(frozen=True)
class Annotated:
    """An array with its attributes, and those of the groups above it."""

    array: Array
    own: Tree
    inherited: Tree


@dataclass(frozen=True)
class Unreadable:
    """`cause` follows the variable's name in a sentence. `kind` is a MATLAB object's class."""

    cause: str
    may_be_signal: bool = True
    kind: str = ""


def matlab_object(kind: str) -> Unreadable:
    return Unreadable(
        f"is a MATLAB object ({kind}), which hilctl cannot read. Save plain vectors, as in "
        "t = x.Time; y = x.Data; save('trial.mat', 't', 'y'). In Simulink, log in the format "
        "Structure With Time, and save that structure by itself.",
        kind.lower().endswith(_SIGNAL_CLASSES),
        kind,
    )


def single(items: list[Any]) -> Any:
    """In MATLAB, a cell or an array of structures with one element stands for that element."""
    return items[0] if len(items) == 1 else items


def fields(array: Any) -> Any:
    """An array of records as a tree of its fields."""
    names = array.dtype.names
    return {name: fields(array[name]) for name in names} if names else array


def numbers(value: Any) -> Array | None:
    value = value.array if isinstance(value, Annotated) else value
    return value if isinstance(value, np.ndarray) and value.dtype.kind in "iufc" else None


def scalar(value: Any) -> float | None:
    array = numbers(value)
    if array is None or array.size != 1 or array.dtype.kind == "c":
        return None
    return float(str(array.flat[0]))  # by its digits, so that 0.001 in single precision is 0.001


def text(value: Any) -> str:
    return value.strip() if isinstance(value, str) else ""


def leaves(tree: Tree, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    for name, value in tree.items():
        if isinstance(value, dict):
            yield from leaves(value, (*place, name))
        else:
            yield (*place, name), value.array if isinstance(value, Annotated) else value
