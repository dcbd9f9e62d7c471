"""What a column of a frequency response is, and in which unit.

The user's word comes first, then the file's unit, and only then the name.
"""

import re
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from msgspec import Meta

from hilctl.errors import InputError
from hilctl.signals.signal import Array
from hilctl.tables import units
from hilctl.tables.table import Column

Name = str | Annotated[int, Meta(ge=1)]

# The surest words come first. The last ones also name a whole trace, as in "Gain: Phase".
_WORDS = [
    {
        "real": r"real.*|réel.*",
        "imag": r"imag.*",
        "magnitude": r"mag.*|amplitud.*|betrag.*|modulus|db",
        "phase": r"pha.*|phi|φ|angle.*|arg|winkel",
    },
    {"real": r"re", "imag": r"im", "magnitude": r"abs.*|ampl?", "phase": r"deg.*|[°º˚]"},
    {"magnitude": r"gain.*|verstärkung"},
]
_FREQUENCY = r"f|w|wout|ω|omega|[km]?hz|fr[eé]q.*"
_ANGULAR = r"w|wout|ω|omega|angular|kreisfrequenz"
_HERTZ = {
    r"rad(ians?)?(?![^\W_]|.*sample)|rads": 0.5 / np.pi,
    r"krad": 500 / np.pi,
    r"khz|kilohertz": 1e3,
    r"(?-i:mHz)": 1e-3,
    r"mhz": 1e6,
    r"ghz": 1e9,
    r"hz|hertz|cps|cycles/(s|sec|second|timeunit)": 1.0,
    r"rpm|cpm|1/min": 1 / 60,
}
_RADIANS = {
    r"rad(s|ians?|iant)?": 1.0,
    r"mrad": 1e-3,
    r"deg[a-zé]*|grad|[°º˚]": np.pi / 180,
    r"cycles?|turns?|rev": 2 * np.pi,
}
_PER_SECOND = ("1/s", "1/sec", "s^-1", "s-1", "-")  # hertz or rad/s, as the name says
_PLAIN_RATIO = r"abs|lin|linear|ratio|1|-|x"
_LOGARITHM = "log10(Hz)"
_LARGEST_LOGARITHM = 15


@dataclass(frozen=True, kw_only=True)
class Columns:
    """Each by its title, its variable's name, or its number from 1. A list has one a channel."""

    frequency: Name | None = None
    magnitude: Name | list[Name] | None = None
    phase: Name | list[Name] | None = None
    real: Name | list[Name] | None = None
    imag: Name | list[Name] | None = None
    response: Name | list[Name] | None = None

    def __post_init__(self) -> None:
        forms = self.magnitude or self.phase, self.real or self.imag, self.response
        if sum(map(bool, forms)) > 1:
            raise InputError("name magnitude and phase, or real and imag, or response.")

    def of(self, role: str) -> list[str | int]:
        names = getattr(self, role)
        return names if isinstance(names, list) else [names] * (names is not None)


@dataclass(frozen=True, kw_only=True)
class Units:
    frequency: str | None = None
    magnitude: str | None = None
    phase: str | None = None


def role_of(column: Column) -> str | None:
    """Of equally sure words the last one counts, as in "Phase current: magnitude"."""
    unit = column.unit or ""
    if re.match(r"db\b", unit, re.IGNORECASE):
        return "magnitude"
    # Brackets may hold the role, as in "H1 (real)", but the deg of "Gain [deg/V]" is none.
    words = _words(column.name)[::-1] + _words(unit) * ("/" not in unit)
    for roles in _WORDS:
        for word in words:
            for role, pattern in roles.items():
                if re.fullmatch(pattern, word):
                    return role
    # F [N] is a force.
    may_be_rate = not units.is_unit(unit) or has_frequency_unit(column) or unit in _PER_SECOND
    is_titled = any(re.fullmatch(_FREQUENCY, word) for word in _words(column.name))
    return "frequency" if is_titled and may_be_rate else None


def is_in_hertz(column: Column) -> bool:
    return bool(re.fullmatch(r"[kmg]?hz|hertz", column.unit or "", re.IGNORECASE))


def has_frequency_unit(column: Column) -> bool:
    return _factor(_HERTZ, title(column)) is not None


def title(column: Column) -> str:
    return f"{column.name} [{column.unit}]" if column.unit else column.name or "an untitled column"


class Converter:
    """To hertz, plain ratios and radians. `guesses` says what was taken where nothing is stated."""

    def __init__(self, given: Units) -> None:
        self._given = given
        self.guesses: list[str] = []

    def apart(self) -> "Converter":
        """One whose guesses are not kept."""
        return Converter(self._given)

    def hertz(self, column: Column) -> Array:
        values, text = column.read(), title(column)
        if self._given.frequency == _LOGARITHM:
            return 10**values
        if self._given.frequency:
            return values * _named(_HERTZ, "frequency", self._given.frequency, '"Hz" or "rad/s"')
        words = _words(text)
        if values.max() < _LARGEST_LOGARITHM and {"log", "lg", "ln", "logf"} & {*words}:
            raise InputError(
                f'"{text}" may hold the logarithm of the frequency. If so, give units = '
                f'{{ frequency = "{_LOGARITHM}" }}, and otherwise its unit.'
            )
        if re.search(r"(/|per.)sample|normali[sz]ed", text, re.IGNORECASE):
            raise InputError(f'"{text}" is no frequency in hertz. {_give("frequency", "Hz")}')
        if factor := _factor(_HERTZ, column.unit or "") or _factor(_HERTZ, text):
            return values * factor
        if any(re.fullmatch(_ANGULAR, word) for word in words):
            self.guesses.append(f"{text} is taken to be in rad/s")
            return values / (2 * np.pi)
        if text != "f":  # which the manual defines as hertz
            self.guesses.append(f"{text} is taken to be in hertz")
        return values

    def ratio(self, column: Column) -> Array:
        values, given = column.read(), self._given.magnitude
        text = given or title(column)
        if re.search(r"(?<![a-z])db(m|[uµμ]?v|fs)\b(?!/)", text, re.IGNORECASE):
            raise InputError(
                f'"{text}" is a level, and no ratio of output to input. If the input is at 0 dB, '
                'give units = { magnitude = "dB" }.'
            )
        if re.search(r"db(?![a-z])|dbv/|de[cz]ibel", text, re.IGNORECASE):
            return 10 ** (values / 20) * self.scale(column)
        if values.min() < 0:
            raise InputError(f'"{title(column)}" has negative values. {_give("magnitude", "dB")}')
        is_stated = given or "/" in text or re.fullmatch(f"(?i){_PLAIN_RATIO}|%", column.unit or "")
        if not is_stated:
            self.guesses.append(f"{text} is taken as a plain ratio in SI units, not in dB")
        return values * self.scale(column)

    def scale(self, column: Column) -> float:
        """Of a unit such as mm/V or "dB re 1 mm/V". The H of Re(H) is a name, and no unit."""
        if given := self._given.magnitude:
            unit = re.sub(r"(?i)^db\s*(re\b)?", "", given).strip("() ")
            return 1.0 if re.fullmatch(f"(?i){_PLAIN_RATIO}|", unit) else units.factor(unit)
        found = re.search(r"(?:\b1[\d.e-]* )?[\w°]+/[\w/^]+|%", column.unit or title(column))
        if (
            not found
            or "H" in found[0].split("/")
            or not (column.unit or "[" in column.name or "(" in column.name)
        ):
            return 1.0
        try:
            return units.factor(found[0])
        except InputError:
            self.guesses.append(f"{title(column)} is taken to be in SI units")
            return 1.0

    def radians(self, column: Column, f: Array, size: Array) -> Array:
        values, text = column.read(), title(column)
        if self._given.phase:
            return values * _named(_RADIANS, "phase", self._given.phase, '"deg" or "rad"')
        if factor := _factor(_RADIANS, column.unit or "") or _factor(_RADIANS, text):
            return values * factor
        if np.abs(values).max() < max(7, _least_lag(f, size) / 2):
            raise InputError(
                f'"{text}" may be in degrees or radians. Give units = {{ phase = "rad" }} or '
                '"deg", or put the unit in its title.'
            )
        self.guesses.append(f"{text} is taken to be in degrees")
        return np.radians(values)


def _least_lag(f: Array, size: Array) -> float:
    """In degrees. By Bode's relation, each 20 dB a decade comes with 90° of phase."""
    usable = (f > 0) & (size > 0)
    if len(np.unique(f[usable])) < 2:
        return 0.0
    slope = np.polyfit(np.log(f[usable]), np.log(size[usable]), 1)[0]
    return float(min(90 * abs(slope), 180))


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|[°˚](?![cf])", text.lower())


def _factor(known: dict[str, float], text: str) -> float | None:
    """Of the unit that is a word of the text, or ends one, as in phaseRad or freqhz."""
    before = (
        r"(?:(?<![^\W\d_])|(?<=freq)|(?<=frequency)|(?<=phase|angle)|(?-i:(?<=[a-z]{3})(?=[A-Z]))"
    )
    for unit, factor in known.items():
        if re.search(rf"{before}|(?=[°˚]))(?:{unit})(?![^\W\d_])", text, re.IGNORECASE):
            return factor
    return None


def _named(known: dict[str, float], role: str, unit: str, usual: str) -> float:
    for pattern, factor in known.items():
        per = r"(/(s|sec|second))?" if "rad" in pattern and role == "frequency" else ""
        if re.fullmatch(f"(?:{pattern}){per}", unit.strip(), re.IGNORECASE):
            return factor
    raise InputError(f'units.{role} = "{unit}" is unknown. Give one such as {usual}.')


def _give(role: str, unit: str) -> str:
    return f'If it is in {unit}, give units = {{ {role} = "{unit}" }}.'
