"""What one plot shows, apart from where it is drawn."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hilctl.signals.display import thinned
from hilctl.signals.quantities import prefixed
from hilctl.signals.signal import Array

_POINTS = 1000
# A limit that is further off than so many times the lines' range would flatten them.
_REACH = 8.0
_SMALL = 3e-3  # of a logarithmic axis's greatest value


@dataclass(frozen=True)
class Look:
    """How a line is drawn, and what the legend calls it."""

    label: str
    colour: str
    stroke: Literal["-", "--", ":", ""] = "-"
    marker: Literal["o", "x", "D", ""] = ""
    # Whether each run has such a line in its own colour. The legend then lists them as one.
    is_by_run: bool = False

    def of_run(self, run: "Look") -> "Look":
        label = f"{self.label}, in its run's colour"
        return replace(self, label=label, colour=run.colour, is_by_run=True)


@dataclass(frozen=True, eq=False)
class Line:
    look: Look
    x: Array
    y: Array


@dataclass(frozen=True)
class Level:
    """A horizontal line, such as a limit."""

    look: Look
    y: float


@dataclass(frozen=True)
class Chart:
    """Values are in `unit`, times in seconds and frequencies in hertz."""

    title: str
    unit: str
    lines: list[Line]
    levels: tuple[Level, ...] = ()
    along: Literal["time", "trial", "frequency"] = "time"
    is_log: bool = False
    is_whole: bool = False
    remark: str = ""

    @property
    def values(self) -> Array:
        """Those of its lines that the axis can show."""
        values = np.concatenate([line.y for line in self.lines])
        values = values[np.isfinite(values)]
        return values[values > 0] if self.is_log else values

    @property
    def scale(self) -> tuple[float, str]:
        """The factor and the unit of its axis."""
        sizes = np.abs(self.values)
        if not len(sizes):
            return 1.0, self.unit
        # On a logarithmic axis the small values are the ones to read.
        size = max(sizes.min(), _SMALL * sizes.max()) if self.is_log else sizes.max()
        return prefixed(float(size), self.unit)

    @property
    def heading(self) -> str:
        unit = self.scale[1]
        return f"{self.title} ({unit})" if unit else self.title

    @property
    def near_levels(self) -> list[Level]:
        values = self.values
        if self.is_log or not len(values):
            return list(self.levels)
        low, high = values.min(), values.max()
        reach = _REACH * (high - low) or np.inf
        return [level for level in self.levels if low - reach < level.y < high + reach]

    @property
    def looks(self) -> list[Look]:
        looks = [line.look for line in self.lines] + [level.look for level in self.near_levels]
        return list(dict.fromkeys(looks))


def over_time(look: Look, values: Array, ts: float) -> Line:
    rows = thinned(values[:, None], _POINTS)[:, 0]
    return Line(look, ts * rows, values[rows])
