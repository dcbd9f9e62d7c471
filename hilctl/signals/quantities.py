"""A value as an engineer would write it: 1.2 µm, 35 pL or 0.4 mrad."""

import math
import re

_PREFIXES = {-15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
# The units that take a prefix, each with the largest power of ten that is usual for it.
_LARGEST = {
    **dict.fromkeys(["m", "s", "rad", "L", "T", "H", "F"], 0),
    **dict.fromkeys(["V", "A", "N", "Nm"], 3),
    **dict.fromkeys(["W", "J", "Pa", "Hz", "Ω", "ohm"], 9),
}
# These are written in another unit, of which they hold so many.
_RENAMED = {"m^3": ("L", 1e3), "m³": ("L", 1e3), "m3": ("L", 1e3)}
# In m/s or N·m the prefix goes on the first unit. In m^2 it would be squared, so that has none.
_FIRST = re.compile(r"([^/·* ]*)(.*)", re.DOTALL)


def prefixed(size: float, unit: str) -> tuple[float, str]:
    """The factor and the unit in which to show values of about this size, as on a plot's axis."""
    first, rest = _FIRST.findall(unit)[0]
    first, factor = _RENAMED.get(first, (first, 1.0))
    size = abs(size) * factor
    if first not in _LARGEST or size == 0 or not math.isfinite(size):
        return 1.0, unit
    power = min(3 * math.floor(math.log10(size) / 3), _LARGEST[first])
    if power not in _PREFIXES or (factor != 1 and size >= factor):
        return 1.0, unit
    return factor / 10.0**power, f"{_PREFIXES[power]}{first}{rest}"


def quantity(value: float, unit: str = "", digits: int = 3) -> str:
    """`value` is in `unit`. With no unit, it is a plain number."""
    # Rounded first, so that 999.96 µm becomes 1 mm.
    value = float(f"{value:.{digits}g}") + 0.0
    factor, shown = prefixed(value, unit)
    number = f"{value * factor:g}"
    return f"{number}{shown}" if shown in ("", "%", "°") else f"{number} {shown}"
