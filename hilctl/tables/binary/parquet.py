"""Apache Parquet."""

from functools import partial
from io import BytesIO
from typing import Any

from hilctl.tables.binary.columns import Budget, clock, column, extra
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
    return columns


def _values(file: Any, name: str) -> Any:
    """A null becomes NaN."""
    values = file.read([name], use_threads=False).column(0).to_numpy()
    return values.astype(float) if values.dtype.kind == "O" else values


def _facts(item: Any) -> dict[str, str]:
    pairs = (item.metadata or {}).items()
    return {key.decode(errors="replace"): value.decode(errors="replace") for key, value in pairs}
