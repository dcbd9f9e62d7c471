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
_BRACKETED = re.compile(r"(.*?)[\s_]*[\[({]\s*(?:in\s+)?([^\[\]()]*?)\s*[\])}]")
_TRAILING = re.compile(r"(.+?)(?:\s*/\s*|\s+in\s+|\s*,\s*|[_\s]+)(\S+)")


def factor(unit: str) -> float:
    """Of a unit such as mm/s², or of a number that is the factor itself."""
    if re.fullmatch(r"[+-]?[\d.]+(e[+-]?\d+)?", unit):
        try:
            return float(unit)
        except ValueError:
            pass
    total = 1.0
    plain = unit.translate(str.maketrans({"µ": "u", "μ": "u", "Μ": "u", "²": "2", "³": "3"}))
    for operator, part in re.findall(r"([/*·]?)\s*([^/*·\s]+)", plain):
        name, power = re.fullmatch(r"(.+?)(?:\^?(-?\d))?", part).groups()  # type: ignore[union-attr]
        size = _EXACT.get(name, None if name in _AMBIGUOUS else _FACTORS.get(name.lower()))
        if size is None:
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
    """The name and the unit of "y [mm]", "y (mm)", "y / mm", "y in mm" or "y_mm"."""
    if match := _BRACKETED.fullmatch(title):
        return match[1], match[2] or None
    if (match := _TRAILING.fullmatch(title)) and is_unit(match[2]):
        # Bare endings that are more often words: "channel A", "y_min", "u_in".
        wordy = match[2].lower() in ("a", "k", "l", "h", "w", "min", "in", "rev", "si", "amp")
        if not wordy or "/" in title:
            return match[1], match[2]
    return title, None
