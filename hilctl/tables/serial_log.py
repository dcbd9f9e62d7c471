"""What serial monitors and plotters log: a stamp before each line, and a name before each value."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from hilctl.tables import cells, units
from hilctl.tables.rows import Row, scanned
from hilctl.tables.table import Column

_STAMP = re.compile(r'("?)(?:(\d\d:\d\d:\d\d[.,]\d+) ->|\[(\d\d:\d\d:\d\d[.,]\d+)\]) ?')
_PAIR = re.compile(
    r">?([^\W\d][\w./\[\]()-]{0,80}(?: [^\W\d][\w./\[\]()-]{0,40}(?=\s*[:=]))??)(?:\s*[:=]\s*| +)"
    r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|nan|ovf|inf)"
    # A word after the number is its unit, unless a value follows that.
    r"( ?[^\W\d][\w/]*(?![\w./\[\]()-]|\s*[:=]| +[+\-\d]))?(?:[\s,;|]+|$)"
)


def _sample(lines: Sequence[str]) -> list[str]:
    filled = [line for line in lines[:2000] if line.strip()]
    return filled[len(filled) // 2 :][:30]


def without_stamps(lines: Sequence[str]) -> tuple[Sequence[str], dict[int, str]]:
    """The lines as the device sent them, and when each one arrived, by its number."""
    sample = _sample(lines)
    if 2 * sum(bool(_STAMP.match(line)) for line in sample) <= len(sample):
        return lines, {}
    found = [_STAMP.match(line) for line in lines]
    sent = [m[1] + line[m.end() :] if m else line for line, m in zip(lines, found, strict=True)]
    return sent, {number: m[2] or m[3] for number, m in enumerate(found, start=1) if m}


def with_stamps(columns: Sequence[Column], stamps: dict[int, str], spaced: bool) -> list[Column]:
    """Unless spaces part the values, it is not plain which number a column has."""
    lines = columns[0].lines or []
    texts = [stamps.get(line, "") for line in lines]
    time = scanned(
        "",
        lambda: cells.scan(texts, ".", "the stamp", lambda row: f"line {lines[row]}"),
        unit="s",
        lines=lines,
    )
    return [
        time,
        *(
            replace(
                column, time=column.time or time, numbers=() if spaced else (n - 1, n), position=0
            )
            for n, column in enumerate(columns, start=1)
        ),
    ]


def labelled_rows(lines: Sequence[str]) -> list[Row]:
    """Lines such as "ref:1.0,pos:1.2" as a table with titles, or nothing if they are not such."""
    sample = [_pairs(line) for line in _sample(lines)]
    if 2 * sum(map(bool, sample)) <= len(sample):
        return []
    counts = Counter(name for pairs in sample for name in pairs)
    names = [name for name, count in counts.items() if count > 1]
    rows: list[Row] = []
    began = False
    for number, line in enumerate(lines, start=1):
        pairs = _pairs(line) or _damaged_pairs(line, names)
        if pairs.keys() & names:
            if not began:
                rows.append(Row(number - 1, names))
            began = True
            rows.append(Row(number, [pairs.get(name, "") for name in names]))
        elif line.strip():
            rows.append(Row(number, [line.strip() if began else f"# {line.strip()}"]))
    if began and all(len(pairs) == 1 for pairs in sample) and len(names) > 1:
        return _gathered(rows, names)
    return rows if began else []


def _gathered(rows: Sequence[Row], names: list[str]) -> list[Row]:
    """With one value a line, as Teleplot has it, a sample ends when its first name comes again."""
    first = next(i for i, row in enumerate(rows) if row.cells is names) + 1
    lead = next(i for i, cell in enumerate(rows[first].cells) if cell)
    gathered = [*rows[:first]]
    for row in rows[first:]:
        place = next(i for i, cell in enumerate(row.cells) if cell)
        if place == lead or len(row.cells) < len(names) or gathered[-1].at(place):
            gathered.append(Row(row.line, [row.at(i) for i in range(len(names))]))
        else:
            gathered[-1].cells[place] = row.cells[place]
    return gathered


def _damaged_pairs(line: str, names: Sequence[str]) -> dict[str, str]:
    """A line that begins as the others do is a sample, so that it is reported and not skipped."""
    found = {
        name: re.search(rf"(?<![\w.]){re.escape(name)}[:= ]+([^,;\t]*)", line) for name in names
    }
    if not (names and (first := found[names[0]]) and first.start() <= 1):
        return {}
    return {name: match[1].strip() for name, match in found.items() if match}


def _pairs(line: str) -> dict[str, str]:
    pairs, at, line = {}, 0, line.strip()
    while at < len(line):
        match = _PAIR.match(line, at)
        if not match or match[1] in pairs or (match[3] and not units.is_unit(match[3].strip())):
            return {}
        pairs[match[1]], at = match[2] + (match[3] or ""), match.end()
    return pairs
