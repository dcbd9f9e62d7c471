"""Signals as the arrays of a C header: doubles, floats or scaled integers."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hilctl.errors import InputError
from hilctl.signals.signal import Array
from hilctl.tables.names import c_identifier, c_names

_INTEGERS = ("int8", "int16", "int32", "uint8", "uint16", "uint32")
# All but printable ASCII, and what could end a comment, begin one, or join two lines.
_NOT_TEXT = re.compile(r"[^ -~]|[*?\\]")


@dataclass(frozen=True)
class Header:
    """An array holds each value times `scale`. `origin` says where the signals are from."""

    c_type: str = "double"
    scale: float | None = None
    origin: str = ""

    def __post_init__(self) -> None:
        if self.c_type not in ("double", "float") and not self._is_integer:
            raise InputError(
                f"the C type is double, float, {', '.join(_INTEGERS[:-1])} or {_INTEGERS[-1]}, "
                f'not "{self.c_type}".'
            )
        if self.scale is not None and not (math.isfinite(self.scale) and self.scale != 0):
            raise InputError(f"the scale must be finite and not 0, but it is {self.scale:g}.")

    def lines(self, stem: str, columns: Mapping[str, Array]) -> list[str]:
        """The first column is the time."""
        (_, t), *signals = columns.items()
        literals = self._literals(dict(signals), t)
        prefix = c_identifier(stem)
        macro = prefix.upper()
        defined = {"SAMPLES": str(len(t)), "TS": f"{(t[-1] - t[0]) / max(len(t) - 1, 1):.15e}"}
        if self.scale is None:
            lines = ["/* Written by hilctl, in SI units. */"]
        else:
            lines = [f"/* Written by hilctl. Divide by {macro}_SCALE for SI units. */"]
            defined["SCALE"] = f"({float(self.scale)!r})"
        if self.origin:
            lines.append(f"/* {_comment(self.origin)} */")
        lines.append(f"#ifndef {macro}_H\n#define {macro}_H\n")
        if self._is_integer:
            lines.append("#include <stdint.h>\n")
        lines += [f"#define {macro}_{ending} {value}" for ending, value in defined.items()]
        macros = [f"{macro}_{ending}" for ending in ("H", *defined)]
        names = c_names(prefix, list(literals), macros)
        c_type = f"{self._name}_t" if self._is_integer else self._name
        for name, words in zip(names, literals.values(), strict=True):
            lines.append(f"\nstatic const {c_type} {name}[{macro}_SAMPLES] = {{")
            lines += [f"    {', '.join(words[k : k + 4])}," for k in range(0, len(words), 4)]
            lines.append("};")
        return [*lines, "\n#endif"]

    @property
    def _name(self) -> str:
        return self.c_type.removesuffix("_t")

    @property
    def _is_integer(self) -> bool:
        return self._name in _INTEGERS

    @property
    def _range(self) -> tuple[float, float]:
        if self._is_integer:
            return np.iinfo(self._name).min, np.iinfo(self._name).max
        largest = float(np.finfo(np.float32 if self._name == "float" else np.float64).max)
        return -largest, largest

    def _literals(self, signals: Mapping[str, Array], t: Array) -> dict[str, list[str]]:
        advice = self._advice(np.concatenate(list(signals.values())))
        if self._is_integer and self.scale is None:
            raise InputError(f"{self._name} needs a scale, in counts for each SI unit. {advice}")
        low, high = self._range
        literals = {}
        for title, values in signals.items():
            with np.errstate(over="ignore"):
                held = values * (self.scale or 1.0)
            held = np.rint(held) if self._is_integer else held
            if np.any(outside := (held < low) | (held > high)):
                k = int(np.argmax(np.abs(values) * outside))
                raise InputError(
                    f"{title} is {values[k]:.6g} at t = {t[k]:g} s, and would be stored as "
                    f"{held[k]:.10g}, but {self._name} holds {low:.10g} to {high:.10g}. "
                    f"Nothing was written. {advice}"
                )
            if values.any() and not held.any():
                raise InputError(
                    f"{title} reaches only {np.abs(values).max():.6g}, so all of it would be "
                    f"stored as 0. Nothing was written. {advice}"
                )
            literals[title] = self._spelled(held)
        return literals

    def _spelled(self, held: Array) -> list[str]:
        if self._is_integer:
            return [str(value) for value in held.astype(np.int64).tolist()]
        if self._name == "float":
            return [f"{value!s}f" for value in held.astype(np.float32)]
        return [repr(value) for value in held.tolist()]

    def _advice(self, values: Array) -> str:
        """The largest scale that fits, rounded down to three digits."""
        if not self._is_integer or not values.any():
            return "Choose another scale or type."
        low, high = self._range
        values = values * math.copysign(1.0, self.scale or 1.0)
        if low == 0 and values.min() < 0:
            return "A negative value needs a signed type."
        largest = high / float(np.abs(values).max())
        if not math.isfinite(largest):
            return "Choose another type."
        digit = 10.0 ** (math.floor(math.log10(largest)) - 2)
        return f"A scale of up to {math.floor(largest / digit) * digit:g} fits."


def _comment(text: str) -> str:
    def escape(found: re.Match[str]) -> str:
        code = ord(found[0])
        return f"\\x{code:02x}" if code < 0x100 else f"\\x{{{code:x}}}"

    return _NOT_TEXT.sub(escape, text)
