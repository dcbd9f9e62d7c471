"""A frequency response among a file's variables: complex arrays, or MATLAB's frd."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hilctl.errors import InputError
from hilctl.signals.signal import Array
from hilctl.tables import units
from hilctl.tables.binary.facts import stated_unit
from hilctl.tables.binary.tree import CLASS, Annotated, Place, Tree, numbers, text
from hilctl.tables.response_titles import role_of
from hilctl.tables.table import Column


@dataclass(frozen=True)
class Variable:
    """`beside` is the structure that holds it, with its names in lower case."""

    column: Column
    beside: Tree
    place: Place


def is_frd(kind: str) -> bool:
    return kind in ("frd", "idfrd")


def variables_of(tree: Tree, place: Place = ()) -> Iterator[Variable]:
    """Each array whole, as a column. An frd is its response, under its own name."""
    beside = lowered(tree)
    for name, value in tree.items():
        if isinstance(value, dict) and is_frd(value.get(CLASS, "")):
            yield _from_frd(value, (*place, name))
        elif isinstance(value, dict):
            yield from variables_of(value, (*place, name))
        elif (array := numbers(value)) is not None and array.size > 1:
            yield Variable(_column(value, beside, (*place, name)), beside, (*place, name))


def lowered(tree: Tree) -> Tree:
    """Where there are both F and f, f stays."""
    return {name.lower(): value for name, value in tree.items()} | {
        name: value for name, value in tree.items() if name.islower()
    }


def own_frequency(response: Variable) -> Column | None:
    """If it is the g beside an f, or an frd's response."""
    beside, name = response.beside, response.place[-1].lower()
    if CLASS not in beside and name not in ("g", "responsedata"):
        return None
    if not np.iscomplexobj(response.column.read()) and any(
        role_of(Column(other, response.column.read)) in ("phase", "imag") for other in beside
    ):
        return None  # then g is a gain
    keys = [key for key in ("f", "frequency") if numbers(beside.get(key)) is not None]
    return _column(beside[keys[0]], beside, (keys[0],)) if keys else None


def with_stated_unit(frequency: Column, beside: Tree) -> Column:
    """As a vector, in the unit that MATLAB states beside it."""
    if (time_unit := text(beside.get("timeunit"))) not in ("", "s", "seconds"):
        raise InputError(f'its TimeUnit is "{time_unit}". Save chgTimeUnit(sys, "seconds").')
    unit = frequency.unit or text(beside.get("frequencyunit")) or None
    if not unit and "responsedata" in beside:
        unit = text(beside.get("units")) or None  # as older versions of MATLAB call it
    return replace(frequency, read=lambda: frequency.read().ravel(), unit=unit)


def refuse_the_rest(beside: Tree) -> None:
    for name in ("inputdelay", "outputdelay", "iodelay"):
        if (delay := numbers(beside.get(name))) is not None and delay.any():
            raise InputError("it states a delay apart from the response. Save absorbDelay(sys).")
    for name in ("InputUnit", "OutputUnit"):
        stated = beside.get(name.lower())
        for unit in map(text, stated if isinstance(stated, list) else [stated]):
            if units.is_unit(unit) and not units.same(unit, "1"):
                raise InputError(f"its {name} is {unit}. Convert the response to SI units.")


def by_frequency(values: Array, lines: int) -> Array:
    """With the frequencies on the first axis, where MATLAB has them on the last."""
    if values.size == lines:
        return values.reshape(-1, 1)
    if values.ndim > 1 and len(values) != lines == values.shape[-1]:
        return np.moveaxis(values, -1, 0)
    return values


def _column(value: Any, beside: Tree, place: Place) -> Column:
    name = place[-1]
    unit = stated_unit(value.own) if isinstance(value, Annotated) else None
    unit = text(unit) or text(beside.get(f"{name.lower()}_unit")) or None
    aliases = ".".join(place), "/".join(place)
    return Column(name, partial(np.asarray, numbers(value)), unit, aliases=aliases)


def _from_frd(frd: Tree, place: Place) -> Variable:
    """An frd keeps its frequencies in rad/TimeUnit. Its FrequencyUnit is only how it shows them."""
    data = frd.get("Data_")
    if not isinstance(data, dict) or not {"Frequency", "Response"} <= data.keys():
        raise InputError(
            f"{'.'.join(place)} is an frd of another layout. From MATLAB, save "
            '[g, f] = frdata(sys, "Hz").'
        )
    beside = {
        CLASS: frd[CLASS],
        "frequency": data["Frequency"],
        "frequencyunit": text(data.get("FreqUnits")) or "rad/s",
        "ts": data.get("Ts"),
        **{f"{kind.lower()}delay": value for kind, value in data.get("Delay", {}).items()},
        **{name.lower(): frd.get(f"{name}_") for name in ("TimeUnit", "InputUnit", "OutputUnit")},
    }
    response = np.moveaxis(np.atleast_3d(data["Response"]), -1, 0).astype(complex)
    return Variable(_column(response, beside, place), beside, place)
