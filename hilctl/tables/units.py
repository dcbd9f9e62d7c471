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
    r"(?:\s+in\s+|[\s_,-]+)"
    r"((?:[mcuµμn]m|deg)_(?:per_)?min|[mcuµμn]m|[muµμn]s(?:ec)?|[mk]v|[muµμ]rad|deg(?:rees?)?|rpm"
    r"|microns?|inch(?:es)?|(?:kilo|centi|milli|micro|nano)[a-z]+"
    r"|(?-i:[muµμn]A|[uµμ]V|[mk]Nm?|[kM]Pa|[muµμnp]L)|(?:s|sec|m|v|rad|ma)$)(?![^\s_,-])",
    re.IGNORECASE,
)
_CAMEL = re.compile(r"(?<=[a-z]{3})(Mm|Um|Ms|Us|Deg|Microns?)$")
_TIMERS = {"millis": "ms", "micros": "us"}  # as an Arduino's clocks are called
# A circuit simulator's V(out) and I(L1) name a node and a part, unlike V(mV) and I(mA).
_PROBE = re.compile(
    r"V\((?![kmuµμn]?V\)|[mcuµμnp]?[lL]\)|rpm\)|.*/).+\)|I[a-z]?\((?![kmuµμnp]?A\)).+\)"
    r"|v\((in|out|n\d+)\)|i\([a-z]\d+\)"
)
_NOT_TIMELY = r"^(?!t\W*$|.*(time|zeit|elapsed|duration|dauer|temps))"
# The name settles these: (unit, name, what the unit is then). None makes it a part of the name.
_BY_NAME = [
    ("nm", r"torque|moment|trq|tau", "Nm"),
    ("mnm", r"torque|moment|trq|tau", "mNm"),
    ("ma", r"curr|strom|^i[a-z]?$", "mA"),
    ("g", r"acc", "gravity"),
]
# Outside square brackets, these are words: (word, with which names).
_WORD_IN = [
    ("min|h", _NOT_TIMELY),
    ("in", r"volt|curr|flow|press|temp|signal|valve|amp|analog|^[uvi]$"),
    ("(?-i:ma)|x|y|z|max|out", r"^(?!.*(curr|strom)|i[a-z]?$)"),
]
# V1 and L2 are names. Only lengths and times are raised to a power with no sign of it.
_POWER = re.compile(r"(.+?)(?:(?:\^|(?=-)|(?<=[msMS])(?=[2-4])|(?<=sec)(?=[2-4]))(-?\d))?")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


def factor(unit: str) -> float:
    """Of a unit such as mm/s², 5 um, or 1/4096."""
    total = 1.0
    plain = unit.translate(str.maketrans({"µ": "u", "μ": "u", "Μ": "u", "²": "2", "³": "3"}))
    for operator, part in re.findall(r"([/*·]?)\s*([^/*·\s]+)", plain):
        name, power = _POWER.fullmatch(part).groups()  # type: ignore[union-attr]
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


def same(first: str | None, second: str | None) -> bool:
    """Whether two spellings have one factor."""
    try:
        return first == second or math.isclose(factor(first or "1"), factor(second or "1"))
    except InputError:
        return False


def meant(unit: str, name: str) -> str:
    """A torque's nm is not nanometres, and an acceleration's g is not grams."""
    for spelling, names, meaning in _BY_NAME:
        if unit.lower() == spelling and re.search(names, name, re.IGNORECASE):
            return meaning
    return unit


def split_title(title: str) -> tuple[str, str | None]:
    """The name and the unit of "y [mm]", "y (mm) raw", "y / mm", "y in mm" or "y_mm"."""
    title = re.sub(r"\([tk]\)$", "", title)
    if _PROBE.fullmatch(title):
        return title, None
    if timer := _TIMERS.get(title.lower().removesuffix("()")):
        return title, timer

    def rest(match: re.Match[str]) -> str:
        return title[: match.start()] + title[match.end() :]

    def unit(match: re.Match[str]) -> str:
        return re.sub("_(per_)?", "/", match[1])

    def is_word(match: re.Match[str]) -> bool:
        return "[" not in match[0] and any(
            re.fullmatch(word, match[1], re.IGNORECASE)
            and re.search(names, rest(match), re.IGNORECASE)
            for word, names in _WORD_IN
        )

    # y[0] is a name.
    groups = [m for m in _BRACKETED.finditer(title) if not (_NUMBER.fullmatch(m[1]) or is_word(m))]
    loose = [pattern.search(title) for pattern in (_AFTER_SLASH, _BARE, _CAMEL)]
    known = [m for m in (*groups, *loose) if m and is_unit(unit(m)) and not is_word(m)]
    # Brackets at the end hold a unit even if it is unknown, and then the user has to say.
    for match in known or [match for match in groups if match.end() == len(title)]:
        return rest(match), unit(match) or None
    return title, None
