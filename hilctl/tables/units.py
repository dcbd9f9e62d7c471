"""Units in a column's title, and their factors to SI.

A general units library would not do: to one, the MM of a header in capitals is megamolar.
"""

import math
import re

from hilctl.errors import InputError

_PREFIXES = {"": 1.0, "k": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_LONG = {"": 1.0, "kilo": 1e3, "centi": 1e-2, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}
_SYMBOLS = dict.fromkeys(["m", "s", "sec", "v", "a", "n", "w", "pa", "hz", "rad"], 1.0) | {
    "l": 1e-3
}
_WORDS = ["meter", "metre", "second", "volt", "amp", "ampere", "newton", "watt", "radian"]
_FACTORS = {
    **{p + s: a * b for p, a in _PREFIXES.items() for s, b in _SYMBOLS.items()},
    **{p + word + s: a for p, a in _LONG.items() for word in _WORDS for s in ("", "s")},
    **dict.fromkeys(["1", "-", "si", "k", "°c", "degc", "kg", "secs"], 1.0),
    **dict.fromkeys(["°", "deg", "degree", "degrees"], math.pi / 180),
    **dict.fromkeys(["in", "inch", "inches"], 0.0254),
    "micron": 1e-6,
    "microns": 1e-6,
    "min": 60.0,
    "h": 3600.0,
    "%": 0.01,
    "bar": 1e5,
    "rpm": math.pi / 30,
    "rev": 2 * math.pi,
    "gravity": 9.80665,
}
# Where the case is the meaning.
_EXACT = {"Nm": 1.0, "mNm": 1e-3, "kNm": 1e3, "MPa": 1e6, "MHz": 1e6}
_AMBIGUOUS = {"NM", "MV", "MA", "MN", "MW", "g", "G"}
_TIME = re.compile(r"(m|u|µ|μ|n|milli|micro|nano)?(s|secs?|seconds?)|min|h", re.IGNORECASE)
_BRACKETED = re.compile(r"[\s_]*[\[({<]\s*(?:in\s+)?([^\[\]()<>]*?)\.?\s*[\])}>]")
_AFTER_SLASH = re.compile(r"\s*/\s*(\S+)$")
# With no brackets, only these are units: pos_cl is a closed loop, not centilitres.
_BARE = re.compile(
    r"(?:\s+in\s+|[\s_,-]+)([mcuµμn]m|[muµμn]s|[mk]v|deg|rpm|(?:s|sec|m|v|rad)$)(?![^\s_,-])",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


def factor(unit: str) -> float:
    """Of a unit such as mm/s², 5 um, or 1/4096."""
    total = 1.0
    plain = unit.translate(str.maketrans({"µ": "u", "μ": "u", "Μ": "u", "²": "2", "³": "3"}))
    for operator, part in re.findall(r"([/*·]?)\s*([^/*·\s]+)", plain):
        name, power = re.fullmatch(r"(.+?)(?:\^?(-?\d))?", part).groups()  # type: ignore[union-attr]
        size = _EXACT.get(name, None if name in _AMBIGUOUS else _FACTORS.get(name.lower()))
        if _NUMBER.fullmatch(part):
            size, power = float(part), None
        if not size or not math.isfinite(size):
            raise InputError(
                f'the unit "{unit}" is {"ambiguous" if name in _AMBIGUOUS else "unknown"}'
            )
        total *= size ** (int(power or 1) * (-1 if operator == "/" else 1))
    return total


def is_unit(text: str) -> bool:
    try:
        return bool(re.search(r"[^\d.e+\-\s]", text)) and factor(text) > 0
    except InputError:
        return text in _AMBIGUOUS


def is_time_unit(text: str | None) -> bool:
    return bool(text and _TIME.fullmatch(text))


def split_title(title: str) -> tuple[str, str | None]:
    """The name and the unit of "y [mm]", "y (mm) raw", "y / mm", "y in mm" or "y_mm"."""
    title = re.sub(r"\([tk]\)$", "", title)
    groups = [
        m for m in _BRACKETED.finditer(title) if not _NUMBER.fullmatch(m[1])
    ]  # y[0] is a name
    loose = _AFTER_SLASH.search(title), _BARE.search(title)
    known = [match for match in (*groups, *loose) if match and is_unit(match[1])]
    # Brackets at the end hold a unit even if it is unknown, and then the user has to say.
    for match in known or [match for match in groups if match.end() == len(title)]:
        return title[: match.start()] + title[match.end() :], match[1] or None
    return title, None
