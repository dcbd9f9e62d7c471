"""National Instruments' TDMS."""

from functools import partial
from io import BytesIO
from typing import Any

from hilctl.errors import InputError
from hilctl.tables.binary.columns import (
    Budget,
    clock,
    column,
    even_time,
    is_time_name,
    paired,
    short_names,
)
from hilctl.tables.binary.facts import stated_time, stated_unit
from hilctl.tables.table import Column


def read_tdms(data: bytes) -> list[Column]:
    from nptdms import TdmsFile

    file = TdmsFile.open(BytesIO(data))
    if file.file_status.incomplete_final_segment:
        raise InputError("it is cut short, or it is still being written.")
    found = [(group, c) for group in file.groups() for c in group.channels() if len(c)]
    Budget().spend(sum(len(channel) for _, channel in found))
    found = [(group, channel) for group, channel in found if channel.dtype.kind in "iufcM"]
    names = short_names([(group.name, channel.name) for group, channel in found], "/")
    clocks = {
        channel.path: paired(_column(name, channel, None))
        for name, (_, channel) in zip(names, found, strict=True)
        if channel.dtype.kind == "M" or is_time_name(channel.name)
    }
    columns = []
    for name, (group, channel) in zip(names, found, strict=True):
        beside = [
            clocks[c.path] for c in group.channels() if c.path in clocks and len(c) == len(channel)
        ]
        time = _time(len(channel), channel.properties, group.properties, file.properties)
        time = beside[0] if len(beside) == 1 else time
        columns.append(clocks.get(channel.path) or _column(name, channel, time))
    return columns


def _column(name: str, channel: Any, time: Column | None) -> Column:
    read = partial(channel.__getitem__, slice(None))
    if channel.dtype.kind == "M":
        return clock(name, read)
    return column(name, read, stated_unit(channel.properties), time)


def _time(samples: int, properties: dict[str, Any], *above: dict[str, Any]) -> Column | None:
    period, unit = properties.get("wf_increment"), properties.get("wf_xunit_string")
    # LabVIEW gives an increment of 1 to data that were never timed.
    if period and (period != 1 or unit):
        start = float(properties.get("wf_start_offset", 0))
        return paired(even_time(samples, float(period), start, unit or "s"))
    return stated_time(samples, properties, *above)
