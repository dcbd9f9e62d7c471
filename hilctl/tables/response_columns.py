"""Which of a table's columns are the frequency and the response."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields

import numpy as np

from hilctl.errors import InputError
from hilctl.signals.signal import Array
from hilctl.tables.choosing import Choice
from hilctl.tables.response_titles import Columns, Converter, is_in_hertz, role_of, title
from hilctl.tables.table import Column

_PAIRS = (("real", "imag"), ("magnitude", "phase"))


class Unnamed(InputError):
    """The titles do not tell, so the file may still hold a response in another form."""


class Picker:
    """A column that the user named is taken, and has no other role, whatever its title says."""

    def __init__(self, columns: Sequence[Column], named: Columns, convert: Converter) -> None:
        self._columns, self._choice, self._convert = columns, Choice(columns, None), convert
        roles = [field.name for field in fields(named)]
        self._given = {role: [*map(self._choice.named, named.of(role))] for role in roles}
        taken = [column for each in self._given.values() for column in each]
        if twice := [column for column in taken if taken.count(column) > 1]:
            raise InputError(f"columns names {self._choice.listed(twice[:1])} twice.")
        self._free = [column for column in columns if column not in taken and not column.is_text]

    def frequency(self, among: Sequence[Column] = ()) -> Column:
        """Analysers repeat it for each trace, or in another unit. That is still one frequency."""
        found = self._of("frequency") or [
            c for c in self._free if is_in_hertz(c) and not role_of(c)
        ]
        found = [column for column in found if column in among] or found
        if len(found) > 1:
            found = [column for column in found if _sweeps(column)] or found
        if not found:
            raise self._unnamed("no column is titled as the frequency", "frequency = …")
        if len(found) == 1:
            return found[0]
        first, *others = (self._convert.apart().hertz(column) for column in found)
        if any(f.shape != first.shape or not np.allclose(f, first, 1e-3, 0) for f in others):
            raise InputError(
                f"several columns may be the frequency: {self._choice.listed(found)}. Name one, "
                "with columns = { frequency = … }."
            )
        return found[0]

    def pairs(self, frequency: Column, inputs: int | None) -> tuple[Array, Array]:
        """f in hertz, and g by frequency and channel, from two real columns for each channel."""
        forms = [pair for pair in _PAIRS if any(self._given[role] for role in pair)] or _PAIRS
        found = {pair: (self._of(pair[0]), self._of(pair[1])) for pair in forms}
        whole = [pair for pair, (a, b) in found.items() if a and len(a) == len(b)]
        if not whole:
            problem = "its titles do not say which columns are the response"
            raise self._unnamed(problem, "magnitude = …, phase = …", ", or real and imag")
        firsts, seconds = found[whole[0]]
        is_named = any(self._given[role] for role in whole[0])
        if len(firsts) % (inputs or 1) or (inputs is None and len(firsts) > 1):
            raise InputError(
                f"it holds {len(firsts)} responses, so give inputs, a number that divides that. "
                "They are read row by row: output 1 from each input, then output 2, and so on. To "
                f"take one, give columns = {{ {' = …, '.join(whole[0])} = … }}."
            )
        if len(whole) > 1 or (len(firsts) > 1 and not is_named):
            taken = ", ".join(map(title, firsts))
            self._convert.guesses.append(
                f"the response is taken from {taken}, and what goes with it"
            )
        f, parts = self._convert.hertz(frequency), []
        for first, second in zip(firsts, seconds, strict=True):
            _check_lengths(frequency, first, second)
            if whole[0][0] == "real":
                real, imag = (part.read() * self._convert.scale(part) for part in (first, second))
                parts.append(real + 1j * imag)
            else:
                size = self._convert.ratio(first)
                parts.append(size * np.exp(1j * self._convert.radians(second, f, size)))
        return f, np.column_stack(parts)

    def responses(self, candidates: Sequence[Column]) -> list[Column]:
        """Those that the user named, or else the only candidate."""
        if found := self._given["response"]:
            return found
        if not candidates:
            raise self._unnamed("it holds no complex response", "response = …")
        if len(candidates) > 1:
            raise InputError(
                f"it holds several responses: {self._choice.listed(candidates)}. Name one, with "
                "columns = { response = … }."
            )
        return [*candidates]

    def _of(self, role: str) -> list[Column]:
        return self._given[role] or [column for column in self._free if role_of(column) == role]

    def _unnamed(self, problem: str, keys: str, otherwise: str = "") -> Unnamed:
        return Unnamed(
            f"{problem}. Give columns = {{ {keys} }}{otherwise}, by title or by number. It has: "
            f"{self._choice.listed(self._columns)}."
        )


def _sweeps(column: Column) -> bool:
    with suppress(InputError):
        values = column.read()
        return len(np.unique(values)) == len(values)
    return True  # a damaged frequency is reported, and not passed over


def _check_lengths(frequency: Column, *parts: Column) -> None:
    for part in parts:
        if (count := len(part.read())) != (lines := len(frequency.read())):
            raise InputError(f"{title(part)} has {count} values for {lines} frequencies.")
