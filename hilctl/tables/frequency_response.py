"""A measured frequency response, from a table or from a file's variables."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hilctl.errors import InputError
from hilctl.signals.signal import Array
from hilctl.tables import response_variables as variables
from hilctl.tables.binary import packed
from hilctl.tables.binary.objects import load_objects
from hilctl.tables.binary.tree import CLASS, Tree, Unreadable, leaves, numbers, scalar
from hilctl.tables.binary.variables import list_columns
from hilctl.tables.complex_text import read_complex
from hilctl.tables.formats import load
from hilctl.tables.reading import reading
from hilctl.tables.response_columns import Picker, Unnamed
from hilctl.tables.response_titles import Columns, Converter, Units, has_frequency_unit
from hilctl.tables.response_variables import Variable
from hilctl.tables.table import Column

_NO_COLUMNS, _NO_UNITS = Columns(), Units()


class Response(NamedTuple):
    """`f` is in hertz, `g` and `std` by frequency, output and input, and `period` the file's Ts."""

    f: Array
    g: Array
    std: Array | None = None
    period: float | None = None


def read_response(
    path: Path,
    inputs: int | None,
    sheet: str | None,
    columns: Columns = _NO_COLUMNS,
    units: Units = _NO_UNITS,
    ts: float | None = None,
) -> Response:
    """What neither the user nor the file states, and was taken all the same, is logged."""
    reader = _Reader(path, inputs, columns, units, ts)
    with reading(path):
        response = reader.read(sheet)
    if guesses := dict.fromkeys(reader.convert.guesses):
        logging.getLogger(__name__).warning(
            "In %s, %s. To state it, give columns, units or inputs.", path.name, "; ".join(guesses)
        )
    return response


class _Reader:
    def __init__(
        self, path: Path, inputs: int | None, named: Columns, units: Units, ts: float | None
    ) -> None:
        self._path, self._inputs, self._named, self._units = path, inputs, named, units
        self._ts = ts
        self._wants_pairs = any((named.magnitude, named.phase, named.real, named.imag))
        self.convert = Converter(units)

    def read(self, sheet: str | None) -> Response:
        try:
            content = load(self._path, sheet)
            if not isinstance(content, dict) and not self._named.response:
                return self._from_pairs(content, {})
        except InputError:
            if self._wants_pairs or not (columns := read_complex(packed.content(self._path))):
                raise
            return self._from_complex(_in_table(columns))
        if isinstance(content, dict):
            return self._from_variables(content)
        return self._from_complex(_in_table(read_complex(packed.content(self._path)) or content))

    def _from_variables(self, tree: Tree) -> Response:
        """An f with its g comes first, then variables with a table's titles, then any other."""
        found = [*variables.variables_of(tree)]
        paired = [each for each in found if variables.own_frequency(each)]
        depth = min((len(each.place) for each in paired), default=0)
        paired = [each for each in paired if len(each.place) == 1 or depth > 1]
        if len(paired) == 1 and not (self._named.response or self._wants_pairs):
            return self._from_complex(found, paired)
        has_frd = any(
            isinstance(value, Unreadable) and variables.is_frd(value.kind)
            for _, value in leaves(tree)
        )
        is_complex = has_frd or any(np.iscomplexobj(each.column.read()) for each in found)
        if not self._named.response:
            # With a complex array to turn to, a table that is not there is no error.
            may_turn = is_complex and not self._wants_pairs
            with suppress(*[Unnamed] * may_turn):
                return self._from_pairs(_listed(tree, may_turn), _innermost(tree))
        if has_frd:
            found = [*variables.variables_of(load_objects(self._path))]
        elif len(found) == 1 and found[0].column.read().ndim == 2:
            found = _in_table(_split(found[0].column.read()), found[0].beside)
        return self._from_complex(found)

    def _from_pairs(self, columns: Sequence[Column], beside: Tree) -> Response:
        picker = Picker(columns, self._named, self.convert)
        frequency = variables.with_stated_unit(picker.frequency(), beside)
        f, g = picker.pairs(frequency, self._inputs)
        variables.refuse_the_rest(beside)
        return Response(f, self._by_channel(g), None, scalar(beside.get("ts")))

    def _from_complex(self, found: list[Variable], candidates: Sequence[Variable] = ()) -> Response:
        owners = {each.column: each for each in found}
        picker = Picker([*owners], self._named, self.convert)
        candidates = candidates or [each for each in found if np.iscomplexobj(each.column.read())]
        chosen = picker.responses([each.column for each in candidates])
        first = owners[chosen[0]]
        beside, frequency = first.beside, variables.own_frequency(first)
        if not frequency or (self._named.frequency and CLASS not in beside):
            frequency = picker.frequency([each.column for each in found if each.beside is beside])
        f = self._hertz(variables.with_stated_unit(frequency, beside), beside)
        variables.refuse_the_rest(beside)
        parts = [variables.by_frequency(c.read(), len(f)) * self.convert.scale(c) for c in chosen]
        if "db" in (self._units.magnitude or "").lower():
            raise InputError("its response is complex, so it is not in dB. Remove that from units.")
        if not any(map(np.iscomplexobj, parts)):
            self.convert.guesses.append(f"{chosen[0].name} is real, and is taken to have no phase")
        g = self._by_channel(parts[0] if len(parts) == 1 else np.column_stack(parts))
        std = numbers(beside.get("std"))
        if std is not None:
            std = variables.by_frequency(std, len(f)) * self.convert.scale(chosen[0])
        return Response(f, g, std, scalar(beside.get("ts")))

    def _hertz(self, frequency: Column, beside: Tree) -> Array:
        if np.iscomplexobj(frequency.read()):
            raise InputError(f"{frequency.name} is complex, so it is no frequency.")
        if CLASS in beside:  # how an object keeps them is not for the user to say
            return Converter(_NO_UNITS).hertz(frequency)
        if frequency.unit and not (self._units.frequency or has_frequency_unit(frequency)):
            raise InputError(f'its frequencies are in "{frequency.unit}". Save them in hertz.')
        if "responsedata" not in beside or frequency.unit or self._units.frequency:
            return self.convert.hertz(frequency)
        f, period = frequency.read(), scalar(beside.get("ts"))
        share = f.max() * 2 * (self._ts or 0)  # of half the sample rate
        # A discrete response ends at half its rate, and a sweep for it just short of that.
        if (period and share > 1.001) or 0.75 < share / (2 * np.pi) < 1.001:
            raise InputError(
                f"it has no FrequencyUnit, and {f.max():g} Hz would be past half the sample rate. "
                'MATLAB\'s default is rad/s. Give units = { frequency = "rad/s" }, or "Hz".'
            )
        self.convert.guesses.append("Frequency is taken to be in hertz, not in MATLAB's rad/s")
        return f

    def _by_channel(self, g: Array) -> Array:
        """MATLAB drops an axis of 1, and a table has none."""
        if g.ndim != 2:
            return g
        if g.shape[1] % (self._inputs or 1):
            raise InputError(f"it holds {g.shape[1]} responses, which inputs does not divide.")
        if self._inputs is None and g.shape[1] > 1:
            self.convert.guesses.append(
                f"the response is taken as {g.shape[1]} outputs of one input"
            )
        return g.reshape(len(g), -1, self._inputs or 1)


def _listed(tree: Tree, may_be_empty: bool) -> list[Column]:
    try:
        return list_columns(tree)
    except InputError:
        if may_be_empty:
            return []
        raise


def _innermost(tree: Tree) -> Tree:
    """The variables of a file, or of the one structure that it holds."""
    values = [*tree.values()]
    is_wrapped = len(values) == 1 and isinstance(values[0], dict)
    return _innermost(values[0]) if is_wrapped else variables.lowered(tree)


def _in_table(columns: Sequence[Column], beside: Tree | None = None) -> list[Variable]:
    beside = beside or {}
    return [Variable(column, beside, ("",)) for column in columns]


def _split(matrix: Array) -> list[Column]:
    """A lone matrix, such as [f, H], is a table with no titles."""
    rows = matrix.T if len(matrix) > matrix.shape[1] else matrix
    return [Column("", (row if row.imag.any() else row.real).copy) for row in rows]
