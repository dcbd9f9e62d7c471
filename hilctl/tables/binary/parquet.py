"""Apache Parquet."""

from functools import partial
from io import BytesIO
from typing import Any

import numpy as np

from hilctl.tables import units
from hilctl.tables.binary.columns import Budget, clock, column, extra, is_time_name
from hilctl.tables.binary.facts import stated_time, stated_unit
from hilctl.tables.table import Column

_UNNAMED_INDEX = "__index_level_"  # pandas' name for it


def read_parquet(data: bytes) -> list[Column]:
    file = extra("pyarrow.parquet", "parquet", "a Parquet file").ParquetFile(BytesIO(data))
    types, layout = extra("pyarrow", "parquet", "a Parquet file").types, file.metadata
    groups = (layout.row_group(i) for i in range(layout.num_row_groups))
    Budget().spend(layout.num_rows * layout.num_columns, sum(g.total_byte_size for g in groups))
    schema, columns = file.schema_arrow, []
    time = stated_time(layout.num_rows, _facts(schema))
    for field in schema:
        read, kind = partial(_values, file, field.name), field.type
        unnamed = field.name.startswith(_UNNAMED_INDEX)
        if types.is_timestamp(kind) or types.is_duration(kind):
            columns.append(clock("t" if unnamed else field.name, read))
        elif types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
            unit = stated_unit(_facts(field))
            columns.append(column("" if unnamed else field.name, read, unit, time))
    # A time of day is often a coarse stamp beside the real time. It moves no column's number.
    is_dated = any(types.is_timestamp(field.type) for field in schema)
    if not (time or is_dated or any(map(_may_be_time, columns))):
        for field in (field for field in schema if types.is_time(field.type)):
            name = "t" if field.name.startswith(_UNNAMED_INDEX) else field.name
            columns.append(column(name, partial(_time_of_day, file, field), "s"))
    return columns


def _may_be_time(column: Column) -> bool:
    if is_time_name(column.name):
        return True
    return bool(
        units.is_time_unit(column.unit)
        and column.scan
        and np.all(np.diff(column.scan().values) > 0)
    )


def _values(file: Any, name: str) -> Any:
    """A null becomes NaN."""
    values = file.read([name], use_threads=False).column(0).to_numpy()
    return values.astype(float) if values.dtype.kind == "O" else values


def _time_of_day(file: Any, field: Any) -> Any:
    """In seconds from the first, also past midnight."""
    stamps = file.read([field.name], use_threads=False).column(0)
    ticks = stamps.cast(f"int{field.type.bit_width}").to_numpy().astype(float)
    second, known = np.timedelta64(1, "s") / np.timedelta64(1, field.type.unit), ~np.isnan(ticks)
    ticks[known] = np.unwrap(ticks[known] - ticks[known][:1], period=86_400 * second)
    return ticks / second


def _facts(item: Any) -> dict[str, str]:
    pairs = (item.metadata or {}).items()
    return {key.decode(errors="replace"): value.decode(errors="replace") for key, value in pairs}
