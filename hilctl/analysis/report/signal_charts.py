"""The charts of trials' signals over time: one for each channel, on its own scale."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from hilctl.analysis.report.chart import Chart, Level, Line, Look, over_time
from hilctl.settings import Table
from hilctl.signals.signal import Array, Signal, column_names
from hilctl.task.channels import Channel, Channels

BEST = "#d1452f"
INK = "#1d2733"
_REFERENCE = Look("reference", INK, "--")
_LIMIT = Look("limit", INK, ":")
_TITLES = {"y": "output", "e": "error", "u": "input", "effort": "effort"}
_LIMITED = ("y", "u", "effort")
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Shown:
    """A trial that is drawn. `whose` names its run, if there are several."""

    look: Look
    signals: dict[str, Signal]
    settings: Table
    channels: Channels
    whose: str = ""

    @property
    def ts(self) -> float:
        return float(self.settings["plant"]["ts"])

    @property
    def points(self) -> Array:
        """The rows that count, or none if all do."""
        step = float(self.settings["model"]["ts"])
        steps = np.unique(np.rint(np.divide(self.settings.get("points", []), step)))
        return steps.astype(int) * round(step / self.ts)

    def channels_of(self, name: str) -> list[Channel]:
        if name != "effort":
            return self.channels.inputs if name == "u" else self.channels.outputs
        if name not in self.signals:
            return []
        count = self.signals[name].shape[1]
        if count == len(self.channels.inputs):
            return self.channels.inputs
        return [Channel(title) for title in column_names(name, count)]

    def line(self, name: str, index: int, look: Look) -> Line:
        values, points = self.signals[name][:, index], self.points
        if name in ("r", "e") and len(points):
            marked = replace(look, stroke="", marker="x" if name == "r" else "o")
            return Line(marked, self.ts * points, values[points])
        return over_time(look, values, self.ts)

    def limits(self, name: str, index: int) -> dict[str, float]:
        table = self.settings.get("limits", {}) if name in _LIMITED else {}
        given = {"lower": table.get(f"{name}_min"), "upper": table.get(f"{name}_max")}
        return {
            side: float(bound[index] if isinstance(bound, list) else bound)
            for side, bound in given.items()
            if bound is not None
        }


def by_channel(
    owners: Sequence[tuple[T, Sequence[Channel]]],
) -> list[tuple[Channel, list[tuple[T, int]]]]:
    """Each channel, with those who have it and its index there. Only channels of one name and
    unit are the same, and two of one owner never are."""
    groups: dict[tuple[Channel, int], list[tuple[T, int]]] = {}
    for owner, channels in owners:
        for index, channel in enumerate(channels):
            groups.setdefault((channel, channels[:index].count(channel)), []).append((owner, index))
    return [(channel, members) for (channel, _), members in groups.items()]


def charts_of(name: str, trials: Sequence[Shown], title: str = "") -> list[Chart]:
    """`name` is y, e, u or effort."""
    charts = []
    for channel, members in by_channel([(trial, trial.channels_of(name)) for trial in trials]):
        lines = [trial.line(name, index, trial.look) for trial, index in members]
        if name == "y":
            lines += _references(members)
        levels, remark = _limits(name, channel, members)
        heading = f"{channel.name}: {title or _TITLES[name]}"
        charts.append(Chart(heading, channel.unit, lines, levels, remark=remark))
    return charts


def _references(members: list[tuple[Shown, int]]) -> list[Line]:
    """One for all, if they agree."""
    first, *others = lines = [trial.line("r", index, _REFERENCE) for trial, index in members]
    if all(np.array_equal([first.x, first.y], [line.x, line.y]) for line in others):
        return lines[:1]
    return [trial.line("r", index, _own(_REFERENCE, trial)) for trial, index in members]


def _limits(
    name: str, channel: Channel, members: list[tuple[Shown, int]]
) -> tuple[tuple[Level, ...], str]:
    """Their lines, and words for them, since one that is far off is not drawn."""
    limits = [trial.limits(name, index) for trial, index in members]
    if any(each != limits[0] for each in limits):
        levels = [
            Level(_own(_LIMIT, trial), bound)
            for (trial, _), each in zip(members, limits, strict=True)
            for bound in each.values()
        ]
        return tuple(levels), "The runs have different limits."
    words = [f"the {side} limit is {channel.show(bound, 6)}" for side, bound in limits[0].items()]
    remark = f"T{', and '.join(words)[1:]}." if words else ""
    return tuple(Level(_LIMIT, bound) for bound in limits[0].values()), remark


def _own(look: Look, trial: Shown) -> Look:
    return replace(look, label=f"{look.label} of {trial.whose}", colour=trial.look.colour)
