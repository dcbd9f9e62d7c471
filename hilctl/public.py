"""Public classes that show only their documented members.

hilctl's folders share more of a model or a run than is promised to users. Those members work as
usual, but `dir`, `help` and a console's completion leave them out.
"""

from abc import ABCMeta
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from hilctl.text import inert


class _Listing(ABCMeta):  # so that a user's class may extend both a public class and an ABC
    def __dir__(cls) -> Iterable[str]:
        return _shown(cls, super().__dir__())


class Public(metaclass=_Listing):
    """A subclass says what it adds to its bases, as in `class Run(Results, shows="ask tell")`."""

    _shows: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls, shows: str = "", **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._shows = cls._shows.union(shows.split())

    def __dir__(self) -> Iterable[str]:
        return _shown(type(self), super().__dir__())


def _shown(cls: Any, names: Iterable[str]) -> Iterable[str]:
    if not cls.__module__.startswith("hilctl."):  # a user's subclass hides nothing
        return names
    return [name for name in names if name.startswith("_") or name in cls._shows]


def described(title: str, rows: Mapping[str, str]) -> str:
    """How such an object prints: in a few lines, and never with its arrays."""
    width = max(map(len, rows))
    return inert("\n".join([title, *(f"  {name:<{width}}  {text}" for name, text in rows.items())]))
