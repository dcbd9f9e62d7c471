"""Excel's .xlsx."""

from datetime import datetime
from io import BytesIO
from typing import Any

from hilctl.errors import InputError, suggest
from hilctl.tables.grid import columns_of
from hilctl.tables.rows import Row
from hilctl.tables.table import Column


def read_workbook(data: bytes, sheet: str | None) -> list[Column]:
    import openpyxl

    with BytesIO(data) as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        pages = {page.title: page for page in book.worksheets}
        if sheet is not None and sheet not in pages:
            raise InputError(f'it has no sheet "{sheet}". {suggest(sheet, pages)}')
        found = {title: _rows(page) for title, page in pages.items() if sheet in (None, title)}
    tables = {title: rows for title, rows in found.items() if len(rows) > 10} or found
    tables = {title: rows for title, rows in tables.items() if rows}
    if len(tables) > 1:
        raise InputError(f"it has several sheets: {', '.join(tables)}. Name one as the sheet.")
    return columns_of(next(iter(tables.values()), []))


def _rows(page: Any) -> list[Row]:
    def text(value: object) -> str:
        if isinstance(value, datetime):
            return value.isoformat()
        # With an exponent, so that 1.234 cannot be taken for a number with a thousands separator.
        return (
            f"{value:.17e}"
            if isinstance(value, float)
            else ""
            if value is None
            else str(value).strip()
        )

    page.reset_dimensions()  # some programs write wrong ones
    rows = (
        Row(n, [*map(text, row)]) for n, row in enumerate(page.iter_rows(values_only=True), start=1)
    )
    return [row for row in rows if any(row.cells)]
