"""The limits at one sample rate: as margins for the loop, and as bounds for a solver."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hilctl.signals.pulses import measure_pulse
from hilctl.signals.signal import Array, Signal, column_names
from hilctl.task.channels import Channel, Channels
from hilctl.task.horizon import Horizon
from hilctl.task.limits import ON_EFFORT, ON_INPUT, ON_OUTPUT, Limits

# An output is noisy, and a move may end right at a limit. So by default it may pass its limits by
# this share of its size.
TOLERANCE = 0.01
# A planned input keeps this share of the rate limit in hand, so that no rounding breaks it.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Margin:
    """A signal's closest approach to one limit. `margin` is negative beyond it."""

    limit: str
    bound: float
    signal: str
    value: float
    time: float
    margin: float
    # For the words alone. A message holds the other fields, with the signal's title as in a file.
    channels: Channels = field(default_factory=Channels, compare=False, repr=False)

    @property
    def channel(self) -> Channel:
        """What people call the signal, and the unit of its value."""
        if self.limit == "constraint":
            return Channel(self.signal)
        channel = self.channels.within(self.signal)
        is_rate = self.limit == "u_rate" and channel.unit
        return replace(channel, unit=f"{channel.unit}/s") if is_rate else channel

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "channels"}

    def __str__(self) -> str:
        if self.limit == "constraint":
            return (
                f'its constraint "{self.signal}" reaches {self.value:.6g} at t = {self.time:g} s, '
                "which is over 0"
            )
        channel = self.channel
        return (
            f"{channel.name} reaches {channel.show(self.value, 6)} at t = {self.time:g} s, "
            f"beyond limits.{self.limit} = {channel.show(self.bound, 6)}"
        )


@dataclass(frozen=True, eq=False)
class LimitSet:
    """A pair of bounds is an array whose first axis is (least, greatest). An open side is infinite.

    `before` (inputs,) is the input before the trial, and `sizes` (outputs,) those of the outputs.
    The plant makes each step of the input within `step_seconds`, and has `first_seconds` to get
    from `before` to the first sample. `around` (2, samples, inputs) is the least and the greatest
    of the input that a step is made from, near each sample, if there is one.
    """

    table: Limits
    ts: float
    horizon: Horizon
    before: Array
    sizes: Array
    step_seconds: float
    first_seconds: float
    around: Array | None = None
    channels: Channels = field(default_factory=Channels)

    @property
    def on_input(self) -> bool:
        return bool(self.table.given(ON_INPUT))

    @property
    def on_output(self) -> bool:
        return bool(self.table.given(ON_OUTPUT))

    @property
    def on_effort(self) -> bool:
        return bool(self.table.given(ON_EFFORT))

    def only(self, names: Collection[str]) -> "LimitSet":
        """Without the other limits on the input and the output."""
        dropped: dict[str, Any] = dict.fromkeys({*ON_INPUT, *ON_OUTPUT} - set(names))
        return replace(self, table=replace(self.table, **dropped))

    # As bounds

    @cached_property
    def inputs(self) -> Array:
        """(2, inputs)."""
        return self._pair("u", len(self.before))

    @cached_property
    def outputs(self) -> Array:
        """(2, outputs)."""
        return self._pair("y", len(self.sizes))

    @cached_property
    def tolerance(self) -> Array:
        """(outputs,): by how much each output may pass its limits."""
        if self.table.y_tolerance is None:
            return TOLERANCE * self.sizes
        return np.full(len(self.sizes), self.table.y_tolerance, float)

    @cached_property
    def step(self) -> Array:
        """(inputs,): the most that a planned input may change from one sample to the next."""
        return self._safe_rate * self.step_seconds

    @cached_property
    def most_change(self) -> Array:
        """(inputs,): the most that a planned input may differ from the one that it is made from."""
        return self._each("u_step", np.inf, len(self.before)) * (1 - _ROUNDING)

    def input_range(self, samples: int) -> Array:
        """(2, samples, inputs). u_rate narrows it at the first sample, and u_step at all."""
        bounds = np.repeat(self.inputs[:, None], samples, axis=1)
        reach = self._safe_rate * self.first_seconds
        bounds[:, 0] = np.clip([self.before - reach, self.before + reach], *self.inputs)
        if self.around is None:
            return bounds
        least, greatest = self.around
        return np.clip([greatest - self.most_change, least + self.most_change], *bounds)

    def faded_in(self, u: Signal) -> Signal:
        """As near to u as an input can be that leaves `before` within the rate limit."""
        reach = self.step * np.arange(1, len(u) + 1)[:, None]
        return np.clip(np.clip(u, self.before - reach, self.before + reach), *self.inputs)

    # As margins

    def input_margins(self, u: Signal, *, from_before: bool = True) -> list[Margin]:
        names = column_names("u", u.shape[1])
        # A step counts at the time of the sample that it leaves.
        steps = self.horizon.advanced(self.horizon.steps(u), 1)
        rates = [f"the rate of {name}" for name in names]
        on_rates = self._margins("u_rate", np.abs(steps) / self.step_seconds, rates)
        if from_before:
            pairs = zip(on_rates, self.first_margins(u), strict=True)
            on_rates = [min(pair, key=lambda each: each.margin) for pair in pairs]
        return [*self._margins("u_min", u, names), *self._margins("u_max", u, names), *on_rates]

    def first_margins(self, u: Signal) -> list[Margin]:
        """Of the step from the input before the trial to the first sample."""
        names = []
        for title, before in zip(column_names("u", u.shape[1]), self.before, strict=True):
            shown = self.channels.within(title).show(before, 6)
            names.append(f"the rate of {title} from its {shown} before the trial")
        return self._margins("u_rate", np.abs(u[:1] - self.before) / self.first_seconds, names)

    def change_margins(self, u: Signal, former: Signal) -> list[Margin]:
        """Of the change from the input that u was learned from."""
        names = [f"the change of {name}" for name in column_names("u", u.shape[1])]
        return self._margins("u_step", np.abs(u - former), names)

    def output_margins(self, low: Signal, high: Signal) -> list[Margin]:
        """Of an output that lies between two signals."""
        names = column_names("y", low.shape[1])
        return [*self._margins("y_min", low, names), *self._margins("y_max", high, names)]

    def effort_margins(self, effort: Signal) -> list[Margin]:
        names = column_names("effort", effort.shape[1])
        return [margin for limit in ON_EFFORT for margin in self._margins(limit, effort, names)]

    def input_breach(self, u: Signal, *, from_before: bool = True) -> str | None:
        for margin in self.input_margins(u, from_before=from_before):
            if margin.margin < 0:
                return str(margin)
        return self._pulse_breach(u) if self.table.on_pulse else None

    def output_breach(self, low: Signal, high: Signal) -> Margin | None:
        for index, margin in enumerate(self.output_margins(low, high)):
            if margin.margin < -self.tolerance[index % len(self.sizes)]:
                return margin
        return None

    @cached_property
    def _safe_rate(self) -> Array:
        return self._each("u_rate", np.inf, len(self.before)) * (1 - _ROUNDING)

    def _each(self, name: str, unset: float, channels: int) -> Array:
        value = getattr(self.table, name)
        return np.full(channels, unset if value is None else value, float)

    def _pair(self, signal: str, channels: int) -> Array:
        least = self._each(f"{signal}_min", -np.inf, channels)
        greatest = self._each(f"{signal}_max", np.inf, channels)
        return np.array([least, greatest])

    def _pulse_breach(self, u: Signal) -> str | None:
        table = self.table
        pulse = measure_pulse(u, self.inputs[0, 0], self.ts)
        if pulse is None:
            return "the input is not one pulse from limits.u_min, as the limits on a pulse require"
        a, b = table.pulse_region()
        # The slack is for rounding alone: a listed pulse is a corner of the hull.
        if np.all(a @ pulse <= b + 1e-12):
            return None
        limit = "the hull of limits.pulses"
        if not (table.width_min or 0) <= pulse[1] <= (table.width_max or np.inf):
            limit = "limits.width_min to limits.width_max"
        height = self.channels.within("u").show(pulse[0], 6)
        return f"a pulse of height {height} and width {pulse[1]:.6g} s is outside {limit}"

    def _margins(self, limit: str, signal: Signal, names: list[str]) -> list[Margin]:
        if getattr(self.table, limit) is None:
            return []
        sign = -1.0 if limit.endswith("min") else 1.0
        bounds = self._each(limit, np.nan, len(names)).tolist()
        margins = []
        for name, values, bound in zip(names, signal.T, bounds, strict=True):
            k = int(np.argmax(sign * values))
            value = float(values[k])
            room = sign * (bound - value)
            margins.append(Margin(limit, bound, name, value, k * self.ts, room, self.channels))
        return margins
