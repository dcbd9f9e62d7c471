"""The `[channels]` table: what people call each signal. It changes no value and no file."""

from dataclasses import dataclass, field

from hilctl.errors import InputError
from hilctl.signals.quantities import quantity
from hilctl.signals.signal import column_names


@dataclass(frozen=True)
class Channel:
    """`unit` is the one that the values are in."""

    name: str = ""
    unit: str = ""

    def show(self, value: float, digits: int = 3) -> str:
        return quantity(value, self.unit, digits)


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

    def filled(self, inputs: int, outputs: int) -> "Channels":
        """With a name for every channel."""
        self.check(inputs, outputs)
        return Channels(_named(self.outputs, "y", outputs), _named(self.inputs, "u", inputs))


def _named(given: list[Channel], title: str, count: int) -> list[Channel]:
    pairs = zip(given or [Channel()] * count, column_names(title, count), strict=True)
    return [Channel(_line(each.name) or default, _line(each.unit)) for each, default in pairs]


def _line(text: str) -> str:
    """A line break in a name could pass for a line of hilctl's own."""
    return " ".join(text.split())
