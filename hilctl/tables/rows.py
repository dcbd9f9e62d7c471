"""Rows of text, and the columns that they make."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from hilctl.tables import cells
from hilctl.tables.table import Column, Scan

COMMENT = re.compile(r"\s*(#|%|//)+\s*")
ERRORS = ("#N/A", "#VALUE", "#REF", "#DIV", "#NUM", "#NAME", "###")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def at(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def is_comment(self) -> bool:
        first = self.cells[0]
        return first[:1] in "#%/" and bool(COMMENT.match(first)) and not first.startswith(ERRORS)


def scan(body: Sequence[Row], index: int, mark: str | None, name: str) -> Scan:
    return cells.scan([row.at(index) for row in body], mark, name, lambda k: f"line {body[k].line}")


def scanned(name: str, source: Callable[[], Scan], **stated: Any) -> Column:
    return Column(name, lambda: source().whole(), scan=source, **stated)


def spread(body: Sequence[Row], count: int = 200) -> Sequence[Row]:
    """About `count` rows, from all over."""
    return body[:: len(body) // count + 1]


def decimal_mark(body: Sequence[Row], places: Sequence[int]) -> str | None:
    return cells.decimal_mark([row.at(i) for row in spread(body, 2000) for i in places])
