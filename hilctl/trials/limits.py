"""The limits that the loop enforces for every plant. A trial is refused, never clipped."""

from dataclasses import dataclass, fields

import numpy as np

from hilctl.errors import InputError
from hilctl.settings import NonNegative, PerChannel
from hilctl.signals.metrics import amplitude
from hilctl.signals.signal import Signal, column_names


@dataclass(frozen=True)
class Margin:
    """A signal's closest approach to one limit. `margin` is negative beyond it."""

    limit: str
    bound: float
    signal: str
    value: float
    time: float
    margin: float

    def __str__(self) -> str:
        return (
            f"{self.signal} reaches {self.value:.6g} at t = {self.time:g} s, "
            f"beyond limits.{self.limit} = {self.bound:g}"
        )


@dataclass(frozen=True)
class Limits:
    """The `[limits]` table. Each is one number, or a list with one for each channel."""

    u_min: PerChannel | None = None
    u_max: PerChannel | None = None
    u_rate: PerChannel | None = None
    y_min: PerChannel | None = None
    y_max: PerChannel | None = None
    y_tolerance: NonNegative | None = None

    def check(self, inputs: int, outputs: int) -> None:
        for field in fields(self):
            channels = inputs if field.name.startswith("u") else outputs
            value = getattr(self, field.name)
            if isinstance(value, list) and len(value) != channels:
                raise InputError(f"limits.{field.name} needs {channels} numbers, not {len(value)}.")
        for name, low, high in [("u", self.u_min, self.u_max), ("y", self.y_min, self.y_max)]:
            if low is not None and high is not None and np.any(np.greater(low, high)):
                raise InputError(f"limits.{name}_min is above limits.{name}_max.")
        if self.u_rate is not None and np.any(np.less_equal(self.u_rate, 0)):
            raise InputError("limits.u_rate must be positive.")

    @property
    def on_output(self) -> bool:
        return self.y_min is not None or self.y_max is not None

    def input_margins(self, u: Signal, ts: float) -> list[Margin]:
        names = column_names("u", u.shape[1])
        rates = [f"the rate of {name}" for name in names]
        return [
            *self._margins("u_min", u, names, ts),
            *self._margins("u_max", u, names, ts),
            *self._margins("u_rate", np.abs(np.diff(u, axis=0)) / ts, rates, ts),
        ]

    def output_margins(self, y: Signal, ts: float) -> list[Margin]:
        names = column_names("y", y.shape[1])
        return [*self._margins("y_min", y, names, ts), *self._margins("y_max", y, names, ts)]

    def input_breach(self, u: Signal, ts: float) -> Margin | None:
        return next((m for m in self.input_margins(u, ts) if m.margin < 0), None)

    def output_breach(self, y: Signal, ts: float, reference: Signal) -> Margin | None:
        """With some slack: an output is noisy, and a move may end right at a limit."""
        slack = 0.01 * amplitude(reference) if self.y_tolerance is None else self.y_tolerance
        return next((m for m in self.output_margins(y, ts) if m.margin < -slack), None)

    def _margins(self, limit: str, signal: Signal, names: list[str], ts: float) -> list[Margin]:
        bounds = getattr(self, limit)
        if bounds is None:
            return []
        sign = -1.0 if limit.endswith("min") else 1.0
        margins = []
        for name, values, bound in zip(
            names, signal.T, np.broadcast_to(bounds, len(names)).tolist(), strict=True
        ):
            k = int(np.argmax(sign * values))
            value = float(values[k])
            margins.append(Margin(limit, bound, name, value, k * ts, sign * (bound - value)))
        return margins
