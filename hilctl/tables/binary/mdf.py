"""ASAM's measurement data format, versions 3 and 4."""

from functools import partial
from io import BytesIO
from typing import Any

import numpy as np

from hilctl.tables.binary.columns import Budget, column, extra, paired, refused, short_names
from hilctl.tables.table import Column

_TIME = 1  # a master channel may also be an angle, a distance or an index


def read_mdf(data: bytes) -> list[Column]:
    file = extra("asammdf", "mdf", "an MDF file").MDF(BytesIO(data), process_bus_logging=False)
    budget, found = Budget(), []
    for g, group in enumerate(file.groups):
        records = group.channel_group
        count = records.cycles_nr
        budget.spend(count * len(group.channels), count * records.samples_byte_nr)
        found += [
            (g, i) for i in range(len(group.channels)) if count and i != file.masters_db.get(g)
        ]
    paths = [(f"group{g + 1}", file.groups[g].channels[i].name) for g, i in found]
    times = [_time(file, g) for g in range(len(file.groups))]
    return [
        column(name, partial(_samples, file, g, i), _unit(file, g, i), times[g])
        for name, (g, i) in zip(short_names(paths, "/"), found, strict=True)
    ]


def _time(file: Any, group: int) -> Column | None:
    if (index := file.masters_db.get(group)) is None:
        return None
    master = file.groups[group].channels[index]
    if getattr(master, "sync_type", _TIME) != _TIME:
        return refused(master.name, f"it is sampled by {master.name}, which is not a time.")
    unit = _unit(file, group, index) or "s"
    return paired(column(master.name, partial(file.get_master, group), unit))


def _unit(file: Any, group: int, index: int) -> str:
    channel = file.groups[group].channels[index]
    return channel.unit or getattr(channel.conversion, "unit", "")


def _samples(file: Any, group: int, index: int) -> Any:
    values, invalid = file.get(
        group=group, index=index, samples_only=True, ignore_invalidation_bits=True
    )
    if invalid is None or values.dtype.kind not in "iuf":
        return values
    return np.where(np.asarray(invalid), np.nan, values)
