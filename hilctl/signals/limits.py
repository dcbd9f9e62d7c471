"""The limits that the loop enforces for every plant. A trial is refused, never clipped."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from msgspec import Meta

from hilctl.errors import InputError
from hilctl.settings import LONGEST_WAIT, NonNegative, PerChannel, Positive
from hilctl.signals.metrics import amplitude
from hilctl.signals.pulses import hull, measure_pulse
from hilctl.signals.signal import Array, Signal, column_names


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
    """The `[limits]` table. One on u or y is one number, or a list with one for each channel."""

    u_min: PerChannel | None = None
    u_max: PerChannel | None = None
    u_rate: PerChannel | None = None
    y_min: PerChannel | None = None
    y_max: PerChannel | None = None
    y_tolerance: NonNegative | None = None
    # With any of the next three, the input must be one pulse from u_min.
    width_min: Positive | None = None
    width_max: Positive | None = None
    pulses: list[tuple[float, Positive]] | None = None
    rest: NonNegative = 0.0
    trial_seconds: Annotated[float, Meta(gt=0, le=LONGEST_WAIT)] | None = None
    # On a controller's feedback and the feedforward together.
    effort_min: PerChannel | None = None
    effort_max: PerChannel | None = None

    def check(self, inputs: int, outputs: int, efforts: int = 0) -> None:
        if self.on_effort and not efforts:
            raise InputError(
                "limits on the effort need a [controller]. Without one the effort is the input, "
                "so use limits.u_min and limits.u_max."
            )
        for name in ("u_min", "u_max", "u_rate", "y_min", "y_max", "effort_min", "effort_max"):
            value, channels = getattr(self, name), {"u": inputs, "y": outputs}.get(name[0], efforts)
            if isinstance(value, list) and len(value) != channels:
                raise InputError(f"limits.{name} needs {channels} numbers, not {len(value)}.")
        for name in ("u", "y", "width", "effort"):
            low, high = getattr(self, f"{name}_min"), getattr(self, f"{name}_max")
            if low is not None and high is not None and np.any(np.greater(low, high)):
                raise InputError(f"limits.{name}_min is above limits.{name}_max.")
        if self.u_rate is not None and np.any(np.less_equal(self.u_rate, 0)):
            raise InputError("limits.u_rate must be positive.")
        if self.on_pulse and (inputs != 1 or self.u_min is None):
            raise InputError("limits on a pulse need one input, and limits.u_min as its base.")
        self.pulse_region()

    @property
    def on_pulse(self) -> bool:
        return (self.width_min, self.width_max, self.pulses) != (None, None, None)

    def pulse_region(self) -> tuple[Array, Array]:
        """A and b of A [height, width] ≤ b, with each row of order one."""
        a, b = (np.zeros((0, 2)), np.zeros(0)) if self.pulses is None else hull(self.pulses)
        sides = [(self.u_max, 1, 0), (self.width_min, 0, -1), (self.width_max, 0, 1)]
        for bound, *normal in sides if self.on_pulse else sides[:1]:
            if bound is not None:
                size = abs(value := float(np.max(bound))) or 1.0
                a, b = (
                    np.vstack([a, np.divide(normal, size)]),
                    np.append(b, sum(normal) * value / size),
                )
        return a, b

    @property
    def on_signals(self) -> bool:
        return self.on_output or (self.u_min, self.u_max, self.u_rate) != (None, None, None)

    @property
    def on_output(self) -> bool:
        return self.y_min is not None or self.y_max is not None

    @property
    def on_effort(self) -> bool:
        return self.effort_min is not None or self.effort_max is not None

    def input_margins(self, u: Signal, ts: float, periodic: bool = False) -> list[Margin]:
        """In a periodic task, the step from the last sample to the first has a rate too."""
        steps = np.diff(u, axis=0, append=u[:1]) if periodic else np.diff(u, axis=0)
        names = column_names("u", u.shape[1])
        rates = [f"the rate of {name}" for name in names]
        return [
            *self._margins("u_min", u, names, ts),
            *self._margins("u_max", u, names, ts),
            *self._margins("u_rate", np.abs(steps) / ts, rates, ts),
        ]

    def output_margins(self, y: Signal, ts: float) -> list[Margin]:
        names = column_names("y", y.shape[1])
        return [*self._margins("y_min", y, names, ts), *self._margins("y_max", y, names, ts)]

    def effort_margins(self, effort: Signal, ts: float) -> list[Margin]:
        names = column_names("effort", effort.shape[1])
        return [
            m for n in ("effort_min", "effort_max") for m in self._margins(n, effort, names, ts)
        ]

    def input_breach(self, u: Signal, ts: float, periodic: bool = False) -> str | None:
        breach = next((str(m) for m in self.input_margins(u, ts, periodic) if m.margin < 0), None)
        return breach or (self._pulse_breach(u, ts) if self.on_pulse else None)

    def slack(self, reference: Signal) -> float:
        """An output is noisy, and a move may end right at a limit."""
        return 0.01 * amplitude(reference) if self.y_tolerance is None else self.y_tolerance

    def output_breach(self, y: Signal, ts: float, reference: Signal) -> Margin | None:
        slack = self.slack(reference)
        return next((m for m in self.output_margins(y, ts) if m.margin < -slack), None)

    def _pulse_breach(self, u: Signal, ts: float) -> str | None:
        pulse = measure_pulse(u, float(np.min(self.u_min or 0.0)), ts)
        if pulse is None:
            return "the input is not one pulse from limits.u_min, as the limits on a pulse require"
        a, b = self.pulse_region()
        # The slack is for rounding alone: a listed pulse is a corner of the hull.
        if np.all(a @ pulse <= b + 1e-12):
            return None
        limit = "the hull of limits.pulses"
        if not (self.width_min or 0) <= pulse[1] <= (self.width_max or np.inf):
            limit = "limits.width_min to limits.width_max"
        return f"a pulse of height {pulse[0]:.6g} and width {pulse[1]:.6g} s is outside {limit}"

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
