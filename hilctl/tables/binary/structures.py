"""The structures in which dSPACE ControlDesk and Simulink record signals."""

from typing import Any, NamedTuple

from hilctl.errors import InputError
from hilctl.signals.signal import Array
from hilctl.tables.binary.tree import Place, Tree, numbers, scalar, text


class Trace(NamedTuple):
    """`place` leads to its values. `group` tells it from another trace with the same name."""

    place: Place
    name: str
    values: Array
    unit: str = ""
    time: "Trace | None" = None
    group: str = ""


def traces_of(tree: Tree) -> list[Trace] | None:
    """None if this is no structure of theirs."""
    return _control_desk(tree) or _with_time(tree) or _timeseries(tree) or None


def _control_desk(tree: Tree) -> list[Trace]:
    """X has a time for each raster, and a signal in Y names its own by XIndex or by Raster."""
    axes, signals = _having(tree.get("X"), "Data"), _having(tree.get("Y"), "Data")
    times = [Trace(("X", "Data"), "t", values, text(x.get("Unit"))) for x, values in axes]
    traces = []
    for i, (signal, values) in enumerate(signals if times else [], start=1):
        raster, index = text(signal.get("Raster")), scalar(signal.get("XIndex"))
        name = text(signal.get("Name")) or f"Y{i}"
        fitting = [k for k, time in enumerate(times) if time.values.size in values.shape]
        named = [k for k in fitting if raster and text(axes[k][0].get("Raster")) == raster]
        found = [k for k in fitting if k + 1 == index] or named or fitting
        if len(times) > 1 and len(found) != 1 and values.size > 1:
            raise InputError(f"it does not say which of the times in X belongs to {name}.")
        time, unit = times[found[0] if found else 0], text(signal.get("Unit"))
        traces.append(Trace(("Y", "Data"), name, values, unit, time, text(signal.get("Path"))))
    return traces


def _with_time(tree: Tree) -> list[Trace]:
    """Simulink's Structure With Time. In its plain Structure, the time is empty."""
    t = numbers(tree.get("time"))
    time = Trace(("time",), "time", t, "s") if t is not None and t.size else None
    signals = _having(tree.get("signals"), "values")
    traces = []
    for i, (signal, values) in enumerate(signals, start=1):
        block = text(signal.get("blockName")).rpartition("/")[2]
        name = text(signal.get("label")).strip("<>") or text(signal.get("title")) or block
        name = name or ("values" if len(signals) == 1 else f"signal{i}")
        unit = text(signal.get("unit")) or text(signal.get("units"))
        traces.append(Trace(("signals", "values"), name, values, unit, time))
    return traces


def _timeseries(tree: Tree) -> list[Trace]:
    """A timeseries, or an element of a Dataset, that was saved as a plain structure."""
    inner = tree["Values"] if isinstance(tree.get("Values"), dict) else tree
    t, values = numbers(inner.get("Time")), numbers(inner.get("Data"))
    if t is None or values is None or not (tree.keys() | inner.keys()) & {"Name", "DataInfo"}:
        return []
    place = () if inner is tree else ("Values",)
    time = Trace((*place, "Time"), "Time", t, _units(inner.get("TimeInfo")))
    name = text(tree.get("Name")) or text(inner.get("Name")) or "Data"
    return [Trace((*place, "Data"), name, values, _units(inner.get("DataInfo")), time)]


def _units(info: Any) -> str:
    return text(info.get("Units")) if isinstance(info, dict) else ""


def _having(value: Any, field: str) -> list[tuple[Tree, Array]]:
    items = value if isinstance(value, list) else [value]
    pairs = ((item, numbers(item.get(field))) for item in items if isinstance(item, dict))
    return [(item, values) for item, values in pairs if values is not None]
