"""Plain data to checked dataclasses, with errors that name the key."""

import math
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Annotated, Any, TypeAlias, TypeVar

import msgspec
from msgspec import Meta, inspect

from hilctl.errors import InputError, suggest

T = TypeVar("T")

Table: TypeAlias = dict[str, Any]
Positive: TypeAlias = Annotated[float, Meta(gt=0)]
NonNegative: TypeAlias = Annotated[float, Meta(ge=0)]
Count: TypeAlias = Annotated[int, Meta(ge=0)]
PerChannel: TypeAlias = float | list[float]

LONGEST_WAIT = 1e6  # seconds, which every system's timers can hold

_type_info: Callable[[type], inspect.Type] = cache(inspect.type_info)
_WORDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}


def convert(
    table: object,
    cls: type[T],
    where: str,
    hook: Callable[[type, Any], Any] | None = None,
    also: Iterable[str] = (),
) -> T:
    """Build `cls` from the table at the dotted key `where`. The caller took out the keys `also`."""
    _check(table, _type_info(cls), where, also)
    try:
        return msgspec.convert(table, cls, dec_hook=hook)
    except msgspec.ValidationError as error:
        raise InputError(_reword(str(error), where)) from None


def to_table(value: Any, hook: Callable[[Any], Any] | None = None) -> Any:
    """The reverse of `convert`. Unlike msgspec's own, it writes out the defaults too."""
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value) if field.init}
    if isinstance(value, dict):
        return {key: to_table(item, hook) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_table(item, hook) for item in value]
    return msgspec.to_builtins(value, enc_hook=hook)


def plain(value: Any, depth: int = 6) -> Any:
    """With Python's numbers for numpy's, which a sweep yields. No setting is nested deeper."""
    if depth and isinstance(value, dict):
        return {key: plain(item, depth - 1) for key, item in value.items()}
    if depth and isinstance(value, list | tuple):
        return [plain(item, depth - 1) for item in value]
    return value.item() if getattr(value, "shape", None) == () else value


def choose(table: Mapping[str, Any], kinds: Mapping[str, T], where: str) -> tuple[T, Table]:
    """What a table's `kind` stands for, and the table's other keys."""
    rest = dict(table)
    kind = rest.pop("kind", None)
    if kind is None:
        for key in rest:
            if suggest(key, ["kind"]).startswith("Did"):
                raise InputError(f'unknown key {where}.{key}. Did you mean "kind"?')
        raise InputError(f"{where}.kind is missing. Choose from: {', '.join(sorted(kinds))}.")
    if not isinstance(kind, str) or kind not in kinds:
        raise InputError(f'{where}.kind = "{kind}" is unknown. {suggest(str(kind), kinds)}')
    return kinds[kind], rest


def parse_assignments(assignments: Iterable[str]) -> Table:
    """Read each `a.b=value`. A value is TOML, or else text, so that names need no quotes."""
    values: Table = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not all(key.split(".")):
            raise InputError(f'"{assignment}" is not of the form KEY=VALUE, as in law.gain=0.5.')
        try:
            values[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            values[key] = text
    return values


def assign(table: Mapping[str, Any], key: str, value: object) -> Table:
    """A copy of the table with a dotted key set. `false` removes a sub-table."""
    head, _, tail = key.partition(".")
    changed = dict(table)
    if tail:
        inner = changed.get(head) or {}
        if not isinstance(inner, dict):
            raise InputError(f"{head} is not a table, so it has no key {tail}.")
        changed[head] = assign(inner, tail, value)
    elif value is False and isinstance(changed.get(head), dict):
        del changed[head]
    else:
        changed[head] = value
    return changed


def _check(value: object, info: inspect.Type, where: str, also: Iterable[str] = ()) -> None:
    """Catch what msgspec lets through or words badly: unknown keys, inf, and choices."""
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{where} must be finite, not {value}.")
    match info, value:
        case inspect.Metadata(), _:
            _check(value, info.type, where)
        case inspect.UnionType(), _:
            for member in info.types:
                _check(value, member, where)
        case inspect.LiteralType(), str() if value not in info.values:
            raise InputError(
                f'{where} = "{value}" is unknown. {suggest(value, map(str, info.values))}'
            )
        case inspect.DataclassType(), dict():
            types = {field.name: field.type for field in info.fields}
            for key, item in value.items():
                if key not in types:
                    hint = suggest(str(key), [*types, *also])
                    raise InputError(f"unknown key {_join(where, key)}. {hint}")
                _check(item, types[key], _join(where, key))
        case inspect.DictType(), dict():
            for key, item in value.items():
                _check(item, info.value_type, _join(where, key))
        case inspect.CollectionType(), list() | tuple():
            for index, item in enumerate(value):
                _check(item, info.item_type, f"{where}[{index}]")


def _reword(message: str, where: str) -> str:
    text, _, path = message.partition(" - at `$")
    where = (where + path.rstrip("`")).lstrip(".")
    if missing := re.fullmatch(r"Object missing required field `(.+)`", text):
        return f"{_join(where, missing[1])} is missing."
    if text.startswith("Expected "):
        text = re.sub(r"`([^`]+)`", _name_types, text.removeprefix("Expected "))
        return f"{where} must be {text.replace(', got ', ', not ')}."
    return f"{where}: {text}" if where else text


def _name_types(match: re.Match[str]) -> str:
    names = [name for name in match[1].split(" | ") if name != "null"] or ["nothing"]
    return " or ".join(_WORDS.get(name, name) for name in names)


def _join(where: str, key: object) -> str:
    return f"{where}.{key}" if where else str(key)
