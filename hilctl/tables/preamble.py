"""What the lines above a table state: its rate, its start, its columns' names and their units."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hilctl.errors import InputError
from hilctl.signals.signal import Array
from hilctl.tables import units
from hilctl.tables.rows import Row
from hilctl.tables.table import Column

_MOST_LINES = 500
_KEY = r"(?:^|[#%/;,(|]|\t)\s*(?:{})"
_IS = r"(?:\s*[\[(]([^\])]*)[\])]|_([mun]?s|k?hz))?(?:\s*[:=,;\t]|\s+is\b|\s)\s*(?:CH\d:)?"
_AMOUNT = r"([+-]?\d+(?:[.,]\d+)*(?:e[+-]?\d+)?)(?![\d:/-])(?:[ \t]*([a-zµμ/]+)\b(?! *[=:]))?"
_SAMPLE = r"(?:sampl(?:e|ing)|scan|acquisition|data)[ _]?"


def _statement(keys: str) -> re.Pattern[str]:
    return re.compile(_KEY.format(keys) + _IS + _AMOUNT, re.IGNORECASE)


_PERIOD = _statement(
    r"sampl(?:e|ing)[ _]?(?:time|period|interval)|time[ _]?(?:step|increment)|delta[ _]?[tx]"
    r"|[tx][ _]?inc(?:rement)?|[dh]resolution|dt|ts|abtastzeit"
)
_RATE = _statement(
    _SAMPLE + r"(?:rate|freq(?:uency)?)|sampled at|rate(?=.*hz)|fs|abtast(?:rate|frequenz)"
)
_START = _statement(r"t0|x0|x[ _]?(?:origin|start|zero)")
_PER_SECOND = re.compile(r"([kMG]?)(?i:hz|sa?/s|sps|samples/s(?:ec)?)|")
_MULTIPLES = {None: 1.0, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
_NAME = re.compile(r"#\s*NAME(\d+)\s*=\s*(.+)")
_IN_UNIT = r"(?: +in +| *\[)([^\s,;.\]]+)(?=\]| *[,;.]| *$| and | \S+ in )"
_UNIT = re.compile(
    _KEY.format(r"(?:vertical|y|data|value)?[ _]?units?(?:[ _]label)?|einheit")
    + r"\s*[:=,;\t]\s*(?:CH\d:)?\[?([^\s,;\]]+)\]?\s*$|\b(?:values|data) (?:are |is )?in (\S+)$",
    re.IGNORECASE,
)


def time(above: Sequence[Row], lines: Sequence[int]) -> Column | None:
    """The time that a stated period or rate implies."""
    periods = [
        (value * units.factor(unit or "s"), bool(unit))
        for value, unit in _amounts(_PERIOD, above)
        if not unit or units.is_time_unit(unit)
    ]
    periods += [
        (1 / value / _MULTIPLES[match[1]], True)
        for value, unit in _amounts(_RATE, above)
        if value and (match := _PER_SECOND.fullmatch(unit.replace("K", "k")))
    ]
    if not (periods := [(period, sure) for period, sure in periods if period > 0]):
        return None
    starts = [
        value * units.factor(unit or "s")
        for value, unit in _amounts(_START, above)
        if not unit or units.is_time_unit(unit)
    ]

    def read() -> Array:
        low, high = min(periods)[0], max(periods)[0]
        if high > 1.001 * low:
            raise InputError(
                f"its header states two sample periods, {low:g} and {high:g} s. Remove the wrong "
                "one, or take its rows as the plant's samples (--no-time)."
            )
        return next(iter(starts), 0.0) + periods[0][0] * np.arange(len(lines))

    return Column("t", read, "s" if any(sure for _, sure in periods) else None, lines)


def names(above: Sequence[Row]) -> dict[int, str]:
    """By place, as a PI GCS array lists them."""
    found = (_NAME.fullmatch(text.replace("\t", " ")) for text in _texts(above))
    return {int(match[1]): match[2].strip() for match in found if match}


def with_units(columns: Sequence[Column], above: Sequence[Row]) -> list[Column]:
    """A comment such as "y in mm" gives one column its unit, and "Unit: mm" all of the signals."""
    texts = [text.replace("\t", " ") for text in _texts(above)]
    shared = {m[1] or m[2] for text in _texts(above) if (m := _UNIT.search(text.rstrip("\t .")))}
    shared = {unit for unit in shared if units.is_unit(unit) and not units.is_time_unit(unit)}

    def stated(column: Column) -> str | None:
        own = re.compile(rf"(?<!\w){re.escape(column.name)}{_IN_UNIT}")
        for text in texts if column.name else ():
            for word in own.findall(text):
                if word[0].isalpha() and units.is_unit(word):
                    return word
        other = re.fullmatch(r"t|u\d*|input|x-axis|.*(time|zeit).*", column.name, re.IGNORECASE)
        leads = not column.name and column is columns[0] and len(columns) > 1
        return None if other or leads else units.agreed(sorted(shared))

    return [column if column.unit else replace(column, unit=stated(column)) for column in columns]


def _texts(above: Sequence[Row]) -> list[str]:
    """Cells are parted by tabs, but single words may have been one phrase."""
    return [
        ("\t" if any(" " in cell for cell in row.cells) or len(row.cells) < 3 else " ").join(
            row.cells
        )[:1000]
        for row in above[:_MOST_LINES]
    ]


def _amounts(pattern: re.Pattern[str], above: Sequence[Row]) -> Iterator[tuple[float, str]]:
    for text in _texts(above):
        for bracketed, suffix, number, unit in pattern.findall(text):
            # 1,000 Hz is a thousand, and 0,001 s a thousandth.
            grouped = re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?", number)
            plain = number.replace(",", "" if grouped else ".")
            if plain.count(".") < 2:
                yield float(plain), bracketed or suffix or unit
