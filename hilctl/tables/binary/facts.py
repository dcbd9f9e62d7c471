"""The unit, the period and the scale that a signal's attributes state."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from hilctl.tables import units
from hilctl.tables.binary.columns import even_time, plain_keys, refused
from hilctl.tables.binary.tree import numbers, scalar
from hilctl.tables.table import Column

_UNIT_KEYS = ("unit", "units", "unitstring", "niunitdescription", "yunit", "yunits")
_PERIOD = re.compile(
    r"(?:ts|dt|tinterval|deltat|timestep|xinc(?:rement)?|sampl(?:e|ing)(?:time|period|interval))"
    r"(?P<unit>[mun]?s)?"
)
_RATE = re.compile(r"(?:fs|sampl(?:e|ing)(?:rate|freq|frequency))(?P<unit>k?hz)?")
_START_KEYS = ("tstart", "t0", "xorg", "xorigin")
_QUANTITY = re.compile(r"\s*([\d.]+(?:[eE][+-]?\d+)?)\s*(\S*)\s*")


def stated_unit(facts: Mapping[str, Any]) -> Any:
    """A text, a list of them for several columns, or None."""
    plain = plain_keys(facts)
    return next((plain[k] for k in _UNIT_KEYS if isinstance(plain.get(k), str | list)), None)


def period_of(key: str, value: Any) -> float | None:
    """In seconds, if this is a period or a rate, such as dt = 0.001 or sample_rate = "1 kHz"."""
    (key,) = plain_keys({key: value})
    if not (match := _PERIOD.fullmatch(key) or _RATE.fullmatch(key)):
        return None
    size, unit = _number(value), match["unit"]
    if isinstance(value, str) and (quantity := _QUANTITY.fullmatch(value)):
        size = float(quantity[1])
        unit = re.sub(r"Sa?/s|SPS|sps", "Hz", quantity[2]) or unit
    if size is None or not 0 < size < np.inf:
        return None
    if unit and not units.is_unit(unit):
        return None
    size *= units.factor(unit or "1")
    return size if match.re is _PERIOD else 1 / size


def stated_time(samples: int, *levels: Mapping[str, Any]) -> Column | None:
    """From the first of these sets of attributes that has a period or a rate."""
    for facts in levels:
        # Among attributes, and only there, a bare "rate" is the sample rate.
        keys = {key: "fs" if key.lower() == "rate" else key for key in facts}
        found = {key: p for key, value in facts.items() if (p := period_of(keys[key], value))}
        if not (periods := list(found.values())):
            continue
        if not np.allclose(periods, periods[0], rtol=1e-4, atol=0):
            return refused("t", f"its attributes {' and '.join(found)} state different rates.")
        starts = (_number(plain_keys(level).get(key)) for level in levels for key in _START_KEYS)
        return even_time(samples, periods[0], next(filter(None, starts), 0.0))
    return None


def calibrated(values: Any, own: Mapping[str, Any], inherited: Mapping[str, Any]) -> Any:
    """Stored counts as values, by the conventions of netCDF, NWB and Keysight."""
    facts = {key: _number(value) for key, value in plain_keys(own).items()}
    scope = plain_keys({**inherited, **own}) if values.dtype.kind in "iu" else {}
    for key in ("fillvalue", "missingvalue"):
        if facts.get(key) is not None:
            values = np.where(values == facts[key], np.nan, values)
    scale = facts.get("scalefactor") or facts.get("conversion") or _number(scope.get("yinc"))
    offset = facts.get("addoffset") or _number(scope.get("yorg"))
    if "conversion" in facts:  # elsewhere, an "offset" may be anything
        offset = offset or facts.get("offset")
    return values.astype(float) * (scale or 1.0) + (offset or 0.0) if scale or offset else values


def _number(value: Any) -> float | None:
    is_bare = isinstance(value, int | float | np.number)
    return scalar(np.asarray(value) if is_bare else numbers(value))
