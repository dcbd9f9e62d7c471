"""A measured frequency response, from arrays or from a table."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hilctl.errors import InputError
from hilctl.signals.signal import Array
from hilctl.tables.binary.facts import stated_unit
from hilctl.tables.binary.tree import Annotated, Tree, numbers
from hilctl.tables.binary.variables import list_columns
from hilctl.tables.formats import load
from hilctl.tables.reading import reading
from hilctl.tables.table import Column

_FREQUENCY = re.compile(r"^(f|w|ω|omega|hz|khz)$|^freq")
_ROLES = {
    "real": re.compile(r"^re$|^real"),
    "imag": re.compile(r"^im$|^imag"),
    "magnitude": re.compile(r"^mag|^ampl?$|^amplitude|^gain|^abs|^betrag|^db$"),
    "phase": re.compile(r"^pha|^phi$|^angle|^arg$|^deg"),
}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "rad": 0.5 / np.pi, "rpm": 1 / 60}
_FRD = {"frequency": "f", "responsedata": "g"}
_TITLES = (
    'Title its columns "f [Hz]", and then "real" and "imag", or "magnitude [dB]" and "phase [deg]".'
)


def read_response(path: Path, inputs: int | None, sheet: str | None) -> tuple[Array, Any, Any]:
    """f in hertz, complex g by frequency, output and input, and its standard deviation or None."""
    with reading(path):
        content = load(path, sheet)
        if not isinstance(content, dict):
            return *_from_table(content, inputs), None
        if len(found := _with_arrays(content)) == 1:
            return _from_arrays(found[0])
        try:
            return *_from_table(list_columns(content), inputs), None
        except InputError as error:
            raise InputError(
                f"it needs f in hertz and complex g, but holds {', '.join(content) or 'no array'}. "
                "From MATLAB, save [g, f] = frdata(sys), with sys in hertz. "
                f"Read as a table: {error}"
            ) from None


def _with_arrays(tree: Tree) -> list[Tree]:
    """Each structure that holds f and g, also under the names that MATLAB's frd gives them."""
    v = {name.lower(): value for name, value in tree.items()}
    v = {_FRD[name]: value for name, value in v.items() if name in _FRD} | v
    if all(numbers(v.get(name)) is not None for name in "fg"):
        return [v]
    return [
        found for inner in tree.values() if isinstance(inner, dict) for found in _with_arrays(inner)
    ]


def _from_arrays(tree: Tree) -> tuple[Array, Any, Any]:
    v = {name: array for name, value in tree.items() if (array := numbers(value)) is not None}
    for name in ("inputdelay", "outputdelay", "iodelay"):
        if name in v and v[name].any():
            raise InputError("it states a delay apart from the response. Save absorbDelay(sys).")
    unit = stated_unit(tree["f"].own) if isinstance(tree["f"], Annotated) else None
    unit = str(unit or tree.get("frequencyunit") or "Hz").strip()
    seconds = str(tree.get("timeunit", "s")) in ("s", "seconds")
    if (key := re.sub(r"/(s|sec|second|timeunit)$", "", unit.lower())) not in _HERTZ or not seconds:
        raise InputError(f'its frequencies are in "{unit}". Save them in hertz.')
    f = v["f"].ravel() * _hertz(key, unit)

    def by_frequency(values: Array) -> Array:
        if values.size == len(f):
            return values.reshape(-1, 1, 1)
        if values.ndim > 1 and len(values) != len(f) == values.shape[-1]:  # as MATLAB orders it
            values = np.moveaxis(values, -1, 0)
        return values[..., None] if values.ndim == 2 else values  # MATLAB drops a last axis of 1

    return f, by_frequency(v["g"]), by_frequency(v["std"]) if "std" in v else None


def _from_table(columns: Sequence[Column], inputs: int | None) -> tuple[Array, Any]:
    def titled(pattern: re.Pattern[str]) -> list[Column]:
        return [column for column in columns if any(map(pattern.search, _words(column)))]

    frequency = next(iter(titled(_FREQUENCY)), None)
    real, imag, magnitude, phase = (
        [column for column in titled(role) if column is not frequency] for role in _ROLES.values()
    )
    if frequency is None:
        raise InputError(f"no column is titled as the frequency. {_TITLES}")
    if real and len(real) == len(imag):
        parts = [re.read() + 1j * im.read() for re, im in zip(real, imag, strict=True)]
    elif magnitude and len(magnitude) == len(phase):
        parts = [_size(m) * np.exp(1j * _angle(p)) for m, p in zip(magnitude, phase, strict=True)]
    else:
        raise InputError(f"its titles do not say which columns are the response. {_TITLES}")
    if len(parts) % (inputs or 1) or (inputs is None and len(parts) > 1):
        raise InputError(
            f"it holds {len(parts)} responses, so give inputs, a number that divides that. They "
            "are read row by row: output 1 from each input, then output 2, and so on."
        )
    words = _words(frequency)
    unit = next(
        (w for w in words if w in _HERTZ), "rad" if {"w", "ω", "omega"} & {*words} else "hz"
    )
    g = np.column_stack(parts)
    return frequency.read() * _hertz(unit, f"{frequency.name} {frequency.unit}"), g.reshape(
        len(g), -1, inputs or 1
    )


def _hertz(unit: str, as_written: str) -> float:
    return 1e-3 if "mHz" in as_written else _HERTZ[unit]


def _words(column: Column) -> list[str]:
    return re.findall(r"[^\W\d_]+|°", f"{column.name} {column.unit or ''}".lower())


def _size(column: Column) -> Array:
    values = column.read()
    if any(word.endswith("db") for word in _words(column)):
        return 10 ** (values / 20)
    if values.min() < 0:
        raise InputError(
            f'{column.name} has negative values. If they are decibels, title it "magnitude [dB]".'
        )
    return values


def _angle(column: Column) -> Array:
    values, words = column.read(), _words(column)
    if any(word.startswith("rad") for word in words):
        return values
    if not any(re.search("deg|°|grad", word) for word in words) and np.abs(values).max() < 7:
        raise InputError(
            f'{column.name} may be in degrees or radians. Title it "phase [deg]" or "phase [rad]".'
        )
    return np.radians(values)
