"""Where a trial sits at a limit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hilctl.signals.signal import Array, Signal
from hilctl.task.channels import Channel, Channels
from hilctl.task.task import Task

# Of a signal's size. A solver stops just short of a limit, and a measured signal is noisy.
_PLANNED, _MEASURED = 2e-3, 2e-2


@dataclass(frozen=True, eq=False)
class Contact:
    """`samples` is true at each of the plant's samples at which the channel is at the limit."""

    limit: str
    bound: float
    index: int
    channel: Channel
    samples: Array

    @property
    def share(self) -> float:
        return float(np.mean(self.samples))

    @property
    def setting(self) -> str:
        unit = self.channel.unit
        shown = Channel(unit=f"{unit}/s") if unit and self.limit == "u_rate" else self.channel
        return f"limits.{self.limit} = {shown.show(self.bound, 6)}"

    def __str__(self) -> str:
        share = f"{self.share:.0%}" if self.share >= 0.01 else "under 1%"
        return f"at {self.setting} for {share} of the trial"


def contacts(
    task: Task, channels: Channels, u: Signal, y: Signal | None, effort: Signal | None = None
) -> list[Contact]:
    """The longest first."""
    # A step at the model's rate stands for all the plant's samples until the next.
    steps = np.abs(task.horizon.steps(task.rates.sampled(u))) / task.limits.step_seconds
    found = [
        *_touching(task, ("u_min", "u_max"), u, channels.inputs, _PLANNED),
        *_touching(task, ("u_rate",), task.rates.held(steps), channels.inputs, _PLANNED),
    ]
    if y is not None:
        found += _touching(task, ("y_min", "y_max"), y, channels.outputs, _MEASURED)
    if effort is not None:
        count = effort.shape[1]
        names = [Channel(f"effort{i + 1}" if count > 1 else "the effort") for i in range(count)]
        found += _touching(task, ("effort_min", "effort_max"), effort, names, _MEASURED)
    return sorted(found, key=lambda contact: -contact.share)


def _touching(
    task: Task, limits: tuple[str, ...], signal: Signal, channels: list[Channel], near: float
) -> Iterator[Contact]:
    for limit in task.limits_table.given(limits):
        bounds = np.broadcast_to(getattr(task.limits_table, limit), len(channels))
        sign = -1 if limit.endswith("min") else 1
        for index, (values, bound) in enumerate(zip(signal.T, bounds.tolist(), strict=True)):
            size = bound if limit == "u_rate" else np.ptp(values) or 1e-6 * abs(bound)
            samples = sign * (bound - values) <= near * size
            if samples.any():
                yield Contact(limit, bound, index, channels[index], samples)
