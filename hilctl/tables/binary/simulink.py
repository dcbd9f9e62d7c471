"""The signals inside MATLAB's timeseries, and inside the objects in which Simulink logs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hilctl.errors import InputError
from hilctl.tables.binary.columns import is_time_name
from hilctl.tables.binary.objects import with_objects
from hilctl.tables.binary.structures import Trace, traces_of
from hilctl.tables.binary.tree import (
    CLASS,
    Place,
    Tree,
    Unreadable,
    matlab_object,
    numbers,
    scalar,
    text,
)

_CLASSES = ("timeseries", "simulationoutput", "dataset", "signal")
# What an object saves of itself may be wrapped in "any", and a Dataset's elements in a storage.
_WRAPPERS = ("any", "Storage", "Storage_")
_TIME_UNITS = {"": "s", "minutes": "min", "hours": "h"}
_KEPT_APART = Unreadable(
    "is a Dataset whose signals only MATLAB can read, as in a file of version 7.3. "
    "Save it with `save -v7`."
)


@dataclass(frozen=True)
class Logged:
    """What one object holds. Each place leads on from the object's own."""

    signals: list[tuple[Place, Trace | Unreadable]]


def with_logs(tree: Tree, data: bytes) -> Tree:
    """An object that cannot be read says why, and leaves the file's other variables readable."""
    problem = ""
    try:
        filled = with_objects(tree, data, _is_log)
    except InputError as error:
        filled, problem = tree, str(error)

    def logged(stub: Any, content: Any, name: str) -> Any:
        if isinstance(stub, dict):
            return {key: logged(item, content[key], key) for key, item in stub.items()}
        if isinstance(stub, list):
            return [logged(*pair, name) for pair in zip(stub, content, strict=True)]
        if not (isinstance(stub, Unreadable) and _is_log(stub)):
            return stub
        if problem:
            return replace(stub, cause=f"is a MATLAB object ({stub.kind}): {problem}")
        signals = [] if content is stub else [*_signals(content, (), name)]
        return Logged(signals) if signals else stub

    return logged(tree, filled, "")


def _is_log(stub: Unreadable) -> bool:
    return stub.kind.lower().endswith(_CLASSES)


def _signals(value: Any, place: Place, name: str) -> Iterator[tuple[Place, Trace | Unreadable]]:
    if isinstance(value, list):
        for i, item in enumerate(value, start=1):
            yield from _signals(item, (*place, str(i)), f"{name}{i}")
    elif (values := numbers(value)) is not None:
        yield place, Trace((), name, np.squeeze(values))
    elif isinstance(value, dict) and CLASS in value:
        yield from _of_object(value[CLASS], _unwrapped(value), place, name)
    elif isinstance(value, dict) and (traces := traces_of(value)):
        # A structure's one signal with no label is known by the structure's name.
        named = (t._replace(name=name) if t.name == "values" else t for t in traces)
        yield from ((place, trace) for trace in named)
    elif isinstance(value, dict):
        yield from _of_members(value, place)


def _of_object(
    kind: str, properties: Tree, place: Place, name: str
) -> Iterator[tuple[Place, Trace | Unreadable]]:
    if kind == "timeseries":
        yield place, _timeseries(properties, name)
    elif kind.endswith("SimulationOutput"):
        yield from _signals(properties.get("Data"), place, name)
    elif kind.endswith("Dataset") and "Elements" not in properties:
        yield place, _KEPT_APART
    elif kind.endswith("Dataset"):
        elements = properties["Elements"]
        elements = elements if isinstance(elements, list) else [elements]
        for i, element in enumerate(elements, start=1):
            own = _name(element) or (name if len(elements) == 1 else f"{name}{i}")
            yield from _signals(element, (*place, own), own)
    elif "Values" in properties:  # a Signal, a State and their like
        yield from _signals(properties["Values"], place, _name(properties) or name)
    elif (other := matlab_object(kind)).may_be_signal:
        yield place, other


def _of_members(members: Tree, place: Place) -> Iterator[tuple[Place, Trace | Unreadable]]:
    """An array's time is the one beside it, if that is as long. Simulink's own is tout."""
    vectors = ((key, np.squeeze(v)) for key, v in members.items() if numbers(v) is not None)
    clocks = {key: t for key, t in vectors if t.ndim == 1 and is_time_name(key)}
    for key, value in members.items():
        if key in clocks:
            continue
        if (values := numbers(value)) is None:
            yield from _signals(value, (*place, key), key)
            continue
        fitting = [name for name, t in clocks.items() if t.size in values.shape]
        clock = "tout" if "tout" in fitting else next(iter(fitting), None)
        time = Trace((), clock, clocks[clock], "s" if clock == "tout" else "") if clock else None
        yield (*place, key), Trace((), key, np.squeeze(values), time=time)


def _timeseries(properties: Tree, name: str) -> Trace | Unreadable:
    info = _unwrapped(properties.get("TimeInfo"))
    values, t = _array(properties, "Data"), _array(info, "Time")
    t = _array(properties, "Time") if t is None else t
    if values is None:
        return matlab_object("timeseries")
    start, step = (scalar(_array(info, key)) for key in ("Start", "Increment"))
    samples = scalar(_array(info, "Length")) if t is None else t.size
    is_first = scalar(_array(properties, "IsTimeFirst")) != 0
    # The time runs along the first axis or the last, and MATLAB drops a last axis of length 1.
    if values.shape[0] != samples or (not is_first and values.shape[-1] == samples):
        values = np.moveaxis(values, -1, 0) if samples != 1 else values[np.newaxis]
    if t is None and start is not None and step is not None:
        t = start + step * np.arange(len(values))
    if len(values) != samples or (t is None and samples != 1):
        return Unreadable("is a timeseries whose times do not match its values.")
    unit = _unit(info)
    time = None if t is None else Trace((), "Time", t.ravel(), _TIME_UNITS.get(unit, unit))
    rows = values.reshape(len(values), -1, order="F") if len(values) > 1 else np.zeros(0)
    unit = _unit(_unwrapped(properties.get("DataInfo")))
    return Trace((), _name(properties) or name, rows, unit, time)


def _unwrapped(value: Any) -> Tree:
    properties = value if isinstance(value, dict) else {}
    for key in _WRAPPERS:
        properties = properties | _unwrapped(properties[key]) if key in properties else properties
    return properties


def _array(properties: Tree, key: str) -> Any:
    """Newer releases of MATLAB store a property under its name and an underscore."""
    found = (numbers(properties.get(each)) for each in (f"{key}_", key))
    return next((array for array in found if array is not None and array.size), None)


def _name(value: Any) -> str:
    name = text(value.get("Name")).strip("<>") if isinstance(value, dict) else ""
    return "" if name == "unnamed" else name


def _unit(info: Tree) -> str:
    """It is a text, or an object with a name."""
    return text(info.get("Units")) or _name(_unwrapped(info.get("Units")))
