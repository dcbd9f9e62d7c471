"""The signals among a file's variables: a vector is a column, and a matrix several."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hilctl.errors import InputError
from hilctl.tables import units
from hilctl.tables.binary import facts
from hilctl.tables.binary.columns import (
    MAX_COLUMNS,
    column,
    even_time,
    is_time_name,
    paired,
    plain_keys,
    refused,
    short_names,
)
from hilctl.tables.binary.simulink import Logged
from hilctl.tables.binary.structures import Trace, traces_of
from hilctl.tables.binary.tree import Annotated, Place, Tree, Unreadable, leaves, numbers, scalar
from hilctl.tables.table import Column, check_size

# Columns are numbered in this order, so that a plain vector's number depends on no other kind.
_PLAIN, _RECORDED, _IN_LIST, _IN_OBJECT = range(4)
_ABOUT_THE_RECORD = re.compile(r"meta|info|header|acq|daq", re.IGNORECASE)


@dataclass(eq=False)
class _Entry:
    place: Place
    value: Any
    siblings: Tree
    rank: int
    trace: Trace | None = None
    name: str = ""


def list_columns(tree: Tree) -> list[Column]:
    entries = sorted(_walk(tree, (), _PLAIN), key=lambda entry: entry.rank)
    unreadable = [entry for entry in entries if isinstance(entry.value, Unreadable)]
    entries = [entry for entry in entries if numbers(entry.value) is not None]
    if any(entry.rank < _IN_LIST and _is_signal(entry) for entry in entries):
        entries = [entry for entry in entries if entry.rank != _IN_LIST]
    if not any(map(_is_signal, entries)):
        _explain_absence(entries, unreadable)
    columns = _Lister(entries).columns()
    return columns + [
        refused(entry.place[-1], f"{'.'.join(entry.place)} {entry.value.cause}")
        for entry in unreadable
        if entry.value.may_be_signal and entry.rank != _IN_LIST
    ]


def named_values(tree: Tree) -> dict[str, Any]:
    """By their whole names, such as sys.A."""
    return {".".join(place): value for place, value in leaves(tree)}


def _explain_absence(arrays: list[_Entry], unreadable: list[_Entry]) -> None:
    causes = sorted(unreadable, key=lambda entry: not entry.value.may_be_signal)
    if causes:
        raise InputError(f"{'.'.join(causes[0].place) or 'it'} {causes[0].value.cause}")
    for entry in arrays:
        if np.squeeze(array := _array(entry)).ndim > 2 and array.size:
            raise InputError(
                f"{'.'.join(entry.place) or 'it'} is an array of {array.ndim} dimensions "
                f"({' by '.join(map(str, array.shape))}). Save the signal as a vector, or as a "
                "matrix with a column for each channel."
            )


def _walk(tree: Tree, place: Place, rank: int) -> Iterator[_Entry]:
    traces = traces_of(tree) or []
    times = {id(trace.time): trace.time for trace in traces if trace.time}
    listed = [*times.values(), *traces] if len(times) == 1 else traces
    taken = {trace.place[0] for trace in (*traces, *times.values())}
    for name, value in tree.items():
        for trace in (trace for trace in listed if trace.place[0] == name):
            is_alone = len(traces) == 1 or id(trace) in times
            own = _PLAIN if rank == _PLAIN and is_alone else _RECORDED
            yield _Entry((*place, *trace.place), trace.values, tree, own, trace)
        if name in taken or (traces and isinstance(value, dict | list)):  # the recorder's settings
            continue
        if isinstance(value, list):
            items = {f"{name}{i}": item for i, item in enumerate(value, start=1)}
            yield from _walk(items, place, _IN_LIST)
        elif isinstance(value, dict):
            yield from _walk(value, (*place, name), rank)
        elif isinstance(value, Logged):
            yield from _logged(value, (*place, name), _IN_LIST if rank == _IN_LIST else _IN_OBJECT)
        else:
            yield _Entry((*place, name), value, tree, rank)


def _logged(log: Logged, place: Place, rank: int) -> Iterator[_Entry]:
    for inner, found in log.signals:
        whole = (*place, *inner)
        if isinstance(found, Unreadable):
            yield _Entry(whole, found, {}, rank)
        else:
            yield _Entry(whole, found.values, {}, rank, found._replace(group=".".join(whole)))


def _array(entry: _Entry) -> Any:
    return numbers(entry.value)


def _is_vector(entry: _Entry) -> bool:
    array = numbers(entry.value)
    return array is not None and array.size > 1 and np.squeeze(array).ndim in (1, 2)


def _is_time(entry: _Entry) -> bool:
    name = entry.trace.name if entry.trace else entry.place[-1]
    return _is_vector(entry) and entry.rank != _IN_OBJECT and is_time_name(name)


def _is_signal(entry: _Entry) -> bool:
    return _is_vector(entry) and not _is_time(entry)


class _Lister:
    def __init__(self, entries: list[_Entry]) -> None:
        self._vectors = [entry for entry in entries if _is_vector(entry)]
        check_size(len(self._vectors), 10 * MAX_COLUMNS, "signals")
        periods = ((e, facts.period_of(e.place[-1], e.value)) for e in entries if not e.trace)
        self._periods = [(entry, period) for entry, period in periods if period]
        self._times: dict[int, Column] = {}
        plain = [entry for entry in entries if entry.rank != _IN_OBJECT]
        for named in (entries, plain):  # what an object holds renames no other variable
            for entry, name in zip(named, short_names([*map(_path, named)], "."), strict=True):
                entry.name = name
        # A lone matrix has no titles, whatever its variable is called.
        if len(plain) == 1 and not plain[0].trace and np.squeeze(_array(plain[0])).ndim == 2:
            plain[0].name = ""
        self._clocks = [entry for entry in self._vectors if _is_time(entry)]

    def columns(self) -> list[Column]:
        made = {entry: self._columns(entry) for entry in self._clocks}
        return [each for entry in self._vectors for each in made.get(entry) or self._columns(entry)]

    def _columns(self, entry: _Entry) -> list[Column]:
        array, trace = np.squeeze(_array(entry)), entry.trace
        rows = array.reshape(len(array), -1)
        samples = trace.time.values.size if trace and trace.time else max(rows.shape)
        rows = rows if len(rows) == samples or rows.shape[1] != samples else rows.T
        check_size(count := rows.shape[1], MAX_COLUMNS, "columns")
        stated, time = _unit(entry), self._time(entry, len(rows))
        if isinstance(stated, list) and len(stated) != count:
            raise InputError(f"{entry.name} has {len(stated)} units for {count} columns.")
        columns = []
        for i, values in enumerate(rows.T):
            unit = str(stated[i]) if isinstance(stated, list) else stated
            made = column(entry.name, partial(_values, values, entry.value), unit, time)
            number = str(i + 1) if count > 1 and made.name else ""
            whole = ".".join(entry.place), entry.place[-1], "/".join(entry.place), entry.name
            aliases = tuple(name + number for name in whole if entry.name)
            columns.append(replace(made, name=made.name + number, aliases=aliases))
        if entry in self._clocks and count == 1:
            columns = [paired(columns[0])]
            self._times[id(trace or entry)] = columns[0]
        is_bare = (
            entry.name and not trace and not any(_array(e).size == len(rows) for e in self._clocks)
        )
        return _with_leading_time(columns, rows[:, 0]) if is_bare and count > 1 else columns

    def _time(self, entry: _Entry, samples: int) -> Column | None:
        if entry.trace and (time := entry.trace.time):
            own = column(time.name, partial(np.ravel, time.values), time.unit)
            return self._times.setdefault(id(time), paired(own))
        if entry in self._clocks:
            return None
        # Where each structure has its own time, that is the one for its signals.
        beside = [e for e in self._clocks if e.siblings is entry.siblings and id(e) in self._times]
        if len(beside) == 1 < len(self._clocks) and _array(beside[0]).size == samples:
            return self._times[id(beside[0])]
        if isinstance(value := entry.value, Annotated) and (
            stated := facts.stated_time(samples, value.own, value.inherited)
        ):
            return stated
        if isinstance(start := entry.siblings.get("starting_time"), Annotated) and (  # NWB
            stated := facts.stated_time(samples, start.own | {"t0": start.array})
        ):
            return stated
        return self._scalar_time(entry, samples)

    def _scalar_time(self, entry: _Entry, samples: int) -> Column | None:
        """A scalar beside the signal or above it is its period. One elsewhere may be anything."""
        above = [
            (e, p) for e, p in self._periods if e.place[:-1] == entry.place[: len(e.place) - 1]
        ]
        depth = max((len(e.place) for e, _ in above), default=0)
        found = [(e, p) for e, p in above if len(e.place) == depth] or self._periods
        if not found:
            return None
        source, period = min(found, key=lambda pair: not pair[0].place[-1].lower().startswith("t"))
        start = scalar(plain_keys(source.siblings).get("tstart")) or 0.0
        time, name = even_time(samples, period, start), ".".join(source.place)
        rivals = [".".join(e.place) for e, p in found if abs(p / period - 1) > 1e-4]
        if (above or _ABOUT_THE_RECORD.match(name)) and not rivals:
            return time
        why = (
            f"{rivals[0]} gives another"
            if rivals
            else f"it is not stored with {entry.name or 'the signal'}"
        )
        return replace(time, doubt=f"{name} gives a period of {period:g} s, but {why}")


def _with_leading_time(columns: list[Column], first: Any) -> list[Column]:
    """A Scope's array has its time in the first column, whatever else the workspace holds."""
    steps = np.diff(first.real.astype(float))
    if len(steps) < 10 or not 0 < steps[0] != 1 or not np.allclose(steps, steps[0], 1e-3, 0):
        return columns
    lead, stated = columns[0], columns[0].time
    if stated is None:
        doubt = f"{lead.name} rises evenly, so it is taken as the time"
        time = lead = paired(replace(lead, doubt=doubt))
    else:
        try:
            period = np.diff(stated.read()[:2])[0]
        except InputError:  # that is said when the time is needed
            return columns
        if np.isclose(steps[0] / period, [1, 1e3, 1e6, 1e9], 1e-3, 0).any():  # in some unit
            return columns
        time = refused(
            "t",
            f"{lead.name} rises by {steps[0]:g} a row, but the file also states a period of "
            f"{period:g} s. Name the time (--time), or take the rows as samples (--no-time).",
        )
    return [lead, *(replace(each, time=time) for each in columns[1:])]


def _path(entry: _Entry) -> Place:
    if (trace := entry.trace) is None:
        return entry.place
    if entry.rank == _IN_OBJECT:
        return entry.place if entry.place[-1] == trace.name else (*entry.place, trace.name)
    return (*([trace.group] if trace.group else entry.place[: -len(trace.place)]), trace.name)


def _unit(entry: _Entry) -> Any:
    if entry.trace:
        return entry.trace.unit
    value, siblings = entry.value, entry.siblings
    if isinstance(value, Annotated) and (own := facts.stated_unit(value.own)):
        return own
    beside = (siblings.get(entry.place[-1] + end) for end in ("_unit", "_units", "Unit", "Units"))
    if own := next((unit for unit in beside if isinstance(unit, str)), None):
        return own
    # A unit for a whole group is that of its signals, unless it is a time's.
    shared = facts.stated_unit((value.inherited if isinstance(value, Annotated) else {}) | siblings)
    if not isinstance(shared, str) or units.split_title(entry.place[-1])[1]:
        return None
    return shared if units.is_time_unit(shared) == _is_time(entry) else None


def _values(values: Any, source: Any) -> Any:
    is_annotated = isinstance(source, Annotated)
    return facts.calibrated(values, source.own, source.inherited) if is_annotated else values
