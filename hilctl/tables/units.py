"""Units in a column's title, and their factors to SI.

The rule: what the user gives wins, then what the file states apart from the title, then a title's
brackets, then its words. Two candidates become one unit such as "mm or um", which has no factor,
so that only a column that is used is refused, and the user's unit settles it.

A general units library would not do: to one, the MM of a header in capitals is megamolar.
"""

import math
import re
from collections.abc import Iterable, Sequence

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
    "minute": 60.0,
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
_COUNTS = ("counts", "count", "cts", "steps", "ticks", "inc")
_OR = " or "
# With no brackets, only these are units: pos_cl is a closed loop, not centilitres.
_PLAIN = (
    r"[mcuµμn]m|[muµμn]s(?:ec)?|[muµμ]rad|deg(?:rees?)?|rpm|microns?|inch(?:es)?"
    r"|(?:kilo|centi|milli|micro|nano)[a-z]+?"
)
_PER = r"(?:/|_?per_?)(?:s|sec|second|min|minute)(?:\^?[2²])?"
_IN_WORDS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:\s+in\s+|[\s_,-]+)((?:{_PLAIN}|m|rad|[muµμn]l){_PER}|(?:[mcuµμn]m|deg)_min)"
        r"(?![^\s_,-])",
        r"\s*/\s*(\S+)$",
        rf"(?:\s+in\s+|[\s_,-]+)({_PLAIN}|[mk]v|(?:s|sec|m|v|rad|ma)$"
        r"|(?-i:[muµμn]A|[uµμ]V|[mk]Nm?|[kM]Pa|[muµμnp]L))(?![^\s_,-])",
        # In camel case, Nm may be nanometres or newton metres.
        rf"(?-i:(?<=[a-z]{{3}})(?=[A-Z][a-z]|RPM)(?!Nm))((?:{_PLAIN})(?:{_PER})?)$",
        r"(?<=[a-z]{3})(degrees|inches|microns|(?:milli|micro|nano)(?:meter|metre|second)s)$",
    )
]
_LENGTH = re.compile(r"^[a-z]\d*$|pos|dis[pt]|stroke|travel|height|length|gap", re.IGNORECASE)
_WIDE = str.maketrans("（）［］", "()[]")  # as Chinese and Japanese keyboards type them
_AXES = ("A", "V", "W", "L")  # letters that name an axis or a side as readily as a unit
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
    ("(?-i:[ABCL])", r"^(?!.*(curr|vol|temp)).*(\bpos|(?-i:Pos)|\bvel|angle)"),
]
# V1 and L2 are names. Only lengths and times are raised to a power with no sign of it.
_POWER = re.compile(r"(.+?)(?:(?:\^|(?=-)|(?<=[msMS])(?=[2-4])|(?<=sec)(?=[2-4]))(-?\d))?")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


def factor(unit: str) -> float:
    """Of a unit such as mm/s², 5 um, or 1/4096."""
    if _OR in unit:
        raise InputError(f"the unit may be {unit}")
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


def is_unit_or_count(text: str) -> bool:
    """Counts have no factor, but they are plainly what a number is in."""
    return text.lower() in _COUNTS or is_unit(text)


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


def agreed(candidates: Iterable[str | None]) -> str | None:
    """The one unit that they all mean, or else all of them, for the user to choose from."""
    distinct: list[str] = []
    for unit in candidates:
        if unit and not any(same(unit, other) for other in distinct):
            distinct.append(unit)
    if len(distinct) < 2:
        return next(iter(distinct), None)
    return _OR.join(unit if _OR in unit else f'"{unit}"' for unit in distinct)


def split_title(
    title: str, *, stated: Sequence[str] = (), beside: Sequence[str] = ()
) -> tuple[str, str | None]:
    """The name and the unit of "y [mm]", "y (mm) raw", "y / mm", "y in mm" or "y_mm".

    `stated` are the units that the file gives apart from the title, and `beside` its other titles.
    """
    title = title.translate(_WIDE)
    name, titled, is_firm = _read_title(re.sub(r"\([tk]\)$", "", title), beside)
    if not (unit := agreed(stated)):
        return name, titled
    if not titled or same(unit, titled):
        return name, unit
    if is_unit_or_count(unit) and not is_firm:
        return title, unit
    return name, f"{agreed([unit, titled])}, as its title says"


def _read_title(title: str, beside: Sequence[str]) -> tuple[str, str | None, bool]:
    """The name, the unit, and whether that can be nothing but a unit."""
    if _PROBE.fullmatch(title):
        return title, None, False
    if timer := _TIMERS.get(title.lower().removesuffix("()")):
        return title, timer, False
    # y[0] is a name.
    groups = [m for m in _BRACKETED.finditer(title) if not (_NUMBER.fullmatch(m[1]) or _is_word(m))]
    bracketed = [m for m in groups if is_unit(_spelled(m))]
    counts = [m for m in groups if m[1].lower() in _COUNTS]
    firm = [m for m in bracketed if m[1] not in _AXES] or counts
    if found := firm or bracketed:
        return _rest(found[0]), agreed(map(_spelled, found)), bool(firm) or "[" in found[0][0]
    for match in filter(None, (pattern.search(title) for pattern in _IN_WORDS)):
        unit = _unless_path(match, beside)
        if unit and is_unit(_spelled(match)) and not _is_word(match):
            return _rest(match), unit, False
    # Brackets at the end hold a unit even if it is unknown, and then the user has to say.
    if groups and groups[-1].end() == len(title):
        return _rest(groups[-1]), _spelled(groups[-1]) or None, False
    return title, None, False


def _rest(match: re.Match[str]) -> str:
    return match.string[: match.start()] + match.string[match.end() :]


def _spelled(match: re.Match[str]) -> str:
    return re.sub(r"_(per_?)?|Per(?=[A-Z])", "/", match[1])


def _is_word(match: re.Match[str]) -> bool:
    return "[" not in match[0] and any(
        re.fullmatch(word, match[1], re.IGNORECASE)
        and re.search(names, _rest(match), re.IGNORECASE)
        for word, names in _WORD_IN
    )


def _unless_path(match: re.Match[str], beside: Sequence[str]) -> str | None:
    """The other titles tell a path such as stage/in from a quotient such as stroke/in."""
    unit, stem = _spelled(match), _rest(match)
    if not re.fullmatch(r"/(in|l|rev|bar)", match[0], re.IGNORECASE):
        return unit
    others = [title.partition("/") for title in beside if title != match.string]
    ends = [title.removeprefix(f"{stem}/") for title in beside if title.startswith(f"{stem}/")]
    if not all(map(is_unit_or_count, ends)):
        return None
    is_plain = _LENGTH.search(stem) or any(is_unit(end.strip()) for _, _, end in others)
    return unit if is_plain or unit.lower() != "in" else agreed([unit, "SI"])
