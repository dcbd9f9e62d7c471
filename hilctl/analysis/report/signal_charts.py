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
    """A trial that is drawn."""

    look: Look
    signals: dict[str, Signal]
    settings: Table
    channels: Channels

    @property
    def ts(self) -> float:
        return float(self.settings["plant"]["ts"])

    def channels_of(self, name: str) -> list[Channel]:
        if name != "effort":
            return self.channels.inputs if name == "u" else self.channels.outputs
        if name not in self.signals:
            return []
        # Only where the input adds to the feedback are the two known to have one unit.
        controller = self.settings["model"].get("controller")
        if controller and controller.get("inject") != "reference":
            return self.channels.inputs
        return [Channel(title) for title in column_names(name, self.signals[name].shape[1])]

    def line(self, name: str, index: int, look: Look) -> Line:
        values, points = self.signals[name][:, index], counted_rows(self.settings)
        if name in ("r", "e") and not isinstance(points, slice):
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


def counted_rows(settings: Table) -> Array | slice:
    """Of the plant's samples, those of the task's points, or else all."""
    if not settings.get("points"):
        return slice(None)
    step = settings["model"]["ts"]
    steps = np.unique(np.rint(np.divide(settings["points"], step))).astype(int)
    return steps * round(step / settings["plant"]["ts"])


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
        heading = f"{channel.name}: {title or _TITLES[name]}".removeprefix("effort: ")
        charts.append(Chart(heading, channel.unit, lines, levels, remark=remark))
    return charts


def _references(members: list[tuple[Shown, int]]) -> list[Line]:
    """One for all, if they agree."""
    first, *others = lines = [trial.line("r", index, _REFERENCE) for trial, index in members]
    if all(np.array_equal([first.x, first.y], [line.x, line.y]) for line in others):
        return lines[:1]
    return [trial.line("r", index, _REFERENCE.of_run(trial.look)) for trial, index in members]


def _limits(
    name: str, channel: Channel, members: list[tuple[Shown, int]]
) -> tuple[tuple[Level, ...], str]:
    """Their lines, and words for them, since one that is far off is not drawn."""
    limits = [trial.limits(name, index) for trial, index in members]
    if any(each != limits[0] for each in limits):
        levels = [
            Level(_LIMIT.of_run(trial.look), bound)
            for (trial, _), each in zip(members, limits, strict=True)
            for bound in each.values()
        ]
        return tuple(levels), "The runs have different limits."
    words = [f"the {side} limit is {channel.show(bound, 6)}" for side, bound in limits[0].items()]
    remark = f"T{', and '.join(words)[1:]}." if words else ""
    return tuple(Level(_LIMIT, bound) for bound in limits[0].values()), remark
