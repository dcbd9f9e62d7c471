"""The `[channels]` table: what people call each signal. It changes no value and no file."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from hilctl.errors import InputError
from hilctl.signals.quantities import quantity
from hilctl.signals.signal import Array, Signal, column_names

_TITLE = re.compile(r"\b([uy])(\d*)\b")


@dataclass(frozen=True)
class Channel:
    """`unit` is the one that the values are in."""

    name: str = ""
    unit: str = ""

    def show(self, value: float, digits: int = 3) -> str:
        return quantity(value, self.unit, digits)

    def span(self, values: Array) -> str:
        return f"{self.show(values.min(), 4)} to {self.show(values.max(), 4)}"

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


@dataclass(frozen=True)
class Channels:
    """An empty list leaves its channels with the titles that they have in a file."""

    outputs: list[Channel] = field(default_factory=list)
    inputs: list[Channel] = field(default_factory=list)

    def check(self, inputs: int, outputs: int) -> None:
        sides = (("inputs", self.inputs, inputs), ("outputs", self.outputs, outputs))
        for side, given, count in sides:
            if given and len(given) != count:
                raise InputError(
                    f"channels.{side} lists {len(given)}, but the model has {count}. "
                    "Give one { name = …, unit = … } for each, in their order."
                )

    def to_dict(self) -> dict[str, Any]:
        """As in the daemon's status."""
        return asdict(self)

    def __str__(self) -> str:
        return f"from {', '.join(map(str, self.inputs))} to {', '.join(map(str, self.outputs))}"

    def within(self, phrase: str) -> Channel:
        """A phrase such as "the rate of u2" with that channel's name in it, and its unit."""
        if not (title := _TITLE.search(phrase)):
            return Channel(phrase)
        side, index = self.inputs if title[1] == "u" else self.outputs, int(title[2] or 1) - 1
        if not 0 <= index < len(side):
            return Channel(phrase)
        name = side[index].name or title[0]
        return Channel(phrase[: title.start()] + name + phrase[title.end() :], side[index].unit)

    def name_in(self, phrase: str) -> str:
        """That of the channel which such a phrase is about."""
        title = _TITLE.search(phrase)
        return self.within(title[0]).name if title else phrase

    def filled(self, inputs: int, outputs: int) -> "Channels":
        """With a name for every channel."""
        self.check(inputs, outputs)
        return Channels(_named(self.outputs, "y", outputs), _named(self.inputs, "u", inputs))


def spans(channels: Sequence[Channel], signal: Signal) -> str:
    """The least and the greatest value of each channel."""
    if len(channels) == 1:
        return channels[0].span(signal)
    pairs = zip(channels, signal.T, strict=True)
    return ", ".join(f"{channel.span(values)} on {channel.name}" for channel, values in pairs)


def _named(given: list[Channel], title: str, count: int) -> list[Channel]:
    pairs = zip(given or [Channel()] * count, column_names(title, count), strict=True)
    return [Channel(_line(each.name) or default, _line(each.unit)) for each, default in pairs]


def _line(text: str) -> str:
    """A line break in a name could pass for a line of hilctl's own."""
    return " ".join(text.split())
