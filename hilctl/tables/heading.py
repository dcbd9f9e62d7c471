"""A table's titles, and the row of units under them."""

import re
from collections.abc import Sequence

import numpy as np

from hilctl.errors import InputError
from hilctl.tables import cells, rows, units
from hilctl.tables.rows import COMMENT, Row


def title(row: Row | None, index: int) -> str:
    text = row.at(index) if row else ""
    return text[match.end() :] if index == 0 and (match := COMMENT.match(text)) else text


def is_heading(row: Row, places: Sequence[int]) -> bool:
    first = next((title(row, i) for i in places if title(row, i)), "")
    filled = sum(bool(title(row, i)) for i in places)
    is_statement = row.is_comment and first.endswith(":") and not row.cells[-1].endswith(":")
    return (
        bool(first)
        and not is_statement
        and not cells.is_value(first)
        and filled >= max(len(places) - 1, min(len(places), 2))
    )


def find(above: Sequence[Row], places: Sequence[int]) -> tuple[Row | None, Row | None]:
    """The row of titles, and the row of units under it."""
    candidates = [row for row in above if is_heading(row, places) or _is_units(row, places)]
    whole = [row for row in candidates if places[-1] + 1 in (len(row.cells), _width(row))]
    # A comment is the heading only if nothing else is, as numpy and MATLAB write it.
    plain = [row for row in candidates if not row.is_comment] or whole
    if whole and re.match(r"(t|time)\b", title(whole[-1], places[0]), re.IGNORECASE):
        plain = [row for row in candidates if row.line <= whole[-1].line or not row.is_comment]
    if len(whole) > 1 and whole[-1] is candidates[-1] and whole[-2] is candidates[-2]:
        upper, lower = whole[-2:]
        timed = units.is_time_unit(title(lower, places[0]).strip("[]() "))
        if _is_units(lower, places) or (timed and title(upper, places[0]).lower() in ("t", "time")):
            return upper, lower
    if len(plain) > 1 and _is_units(plain[-1], places):
        return plain[-2], plain[-1]
    if plain and _is_units(plain[-1], places) and len(places) > 1:
        return None, plain[-1]
    return plain[-1] if plain else _loose_titles(above, places), None


def _width(row: Row) -> int:
    return max(i + 1 for i, cell in enumerate(row.cells) if cell)


def _loose_titles(above: Sequence[Row], places: Sequence[int]) -> Row | None:
    """A last line such as "t [s] stage position [mm]", which is not separated as the data is."""
    text = " ".join(above[-1].cells).lstrip("#%/ ") if above else ""
    titles = [title.strip(" ,;") for title in re.findall(r"[^\[(]+[\[(][^\])]*[\])]", text)]
    if not any(units.is_unit(units.split_title(title)[1] or "") for title in titles):
        return None
    if len(titles) != places[-1] + 1:
        raise InputError(
            f"line {above[-1].line} names units, but not one for each column. Separate its "
            "titles as the numbers are."
        )
    return Row(above[-1].line, titles)


def _is_units(row: Row, places: Sequence[int]) -> bool:
    texts = [text for i in places if (text := title(row, i))]
    bare = [text.strip("[]() ") for text in texts]
    return bool(texts) and (
        all(text[0] in "[(" and text[-1] in ")]" for text in texts)
        or all(units.is_unit(text) or text in ("-", "Sequence") for text in bare)
        or (units.is_time_unit(bare[0]) and bare[0].lower() in ("s", "ms", "us", "µs", "ns", "sec"))
    )


def adjoins(titles: Row | None, unit_row: Row | None, body: Sequence[Row]) -> bool:
    """Above a single column, a remark or a line that stands apart may not be its title."""
    if not titles or unit_row or _width(titles) > 1 or len(body) < 2:
        return bool(titles)
    is_remark = titles.is_comment or "=" in titles.cells[0]
    return not is_remark and body[0].line - titles.line <= body[1].line - body[0].line


def numbered_titles(body: Sequence[Row], mark: str | None) -> bool | None:
    """Whether the first row is the 0, 1, 2 that pandas gives for titles, or None if it may be."""
    first, below = body[0].cells[: _width(body[0])], body[1:8]
    if first != [str(i) for i in range(len(first))] or len(below) < 7:
        return False
    values = np.array([rows.scan(below, i, mark, "").values for i in range(len(first))])
    if not np.isfinite(values).all():
        return False
    jumps = np.abs(values[:, 0] - np.arange(len(first)))
    if any(jump == 0 and below[0].at(i) != first[i] for i, jump in enumerate(jumps)):
        return True  # no program writes one number in two ways
    if not np.any(jumps > 10 * np.abs(np.diff(values)).max(axis=1)):
        return False
    return any(cells.is_padded(row.at(len(first) - 1)) for row in rows.spread(body)) or None
