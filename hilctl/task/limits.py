"""The `[limits]` table, as the user wrote it and as a plant gets it."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from msgspec import Meta

from hilctl.errors import InputError
from hilctl.settings import LONGEST_WAIT, NonNegative, PerChannel, Positive
from hilctl.signals.pulses import hull
from hilctl.signals.signal import Array

ON_INPUT = ("u_min", "u_max", "u_rate", "u_step")
ON_OUTPUT = ("y_min", "y_max")
ON_EFFORT = ("effort_min", "effort_max")


@dataclass(frozen=True)
class Limits:
    """A limit on u or y is one number, or a list with one for each channel."""

    u_min: PerChannel | None = None
    u_max: PerChannel | None = None
    u_rate: PerChannel | None = None
    y_min: PerChannel | None = None
    y_max: PerChannel | None = None
    y_tolerance: NonNegative | list[NonNegative] | None = None
    # With any of the next three, the input must be one pulse from u_min.
    width_min: Positive | None = None
    width_max: Positive | None = None
    pulses: list[tuple[float, Positive]] | None = None
    rest: NonNegative = 0.0
    trial_seconds: Annotated[float, Meta(gt=0, le=LONGEST_WAIT)] | None = None
    # On a controller's feedback and the feedforward together.
    effort_min: PerChannel | None = None
    effort_max: PerChannel | None = None
    # The most that a sample may differ from the trial that it is learned from.
    u_step: PerChannel | None = None

    def check(self, inputs: int, outputs: int, efforts: int = 0) -> None:
        if self.given(ON_EFFORT) and not efforts:
            raise InputError(
                "limits on the effort need a [controller]. Without one the effort is the input, "
                "so use limits.u_min and limits.u_max."
            )
        groups = {ON_INPUT: inputs, (*ON_OUTPUT, "y_tolerance"): outputs, ON_EFFORT: efforts}
        for names, channels in groups.items():
            for name in names:
                value = getattr(self, name)
                if isinstance(value, list) and len(value) != channels:
                    raise InputError(f"limits.{name} needs {channels} numbers, not {len(value)}.")
        for name in ("u", "y", "width", "effort"):
            low, high = getattr(self, f"{name}_min"), getattr(self, f"{name}_max")
            if low is not None and high is not None and np.any(np.greater(low, high)):
                raise InputError(f"limits.{name}_min is above limits.{name}_max.")
        for name in self.given(("u_rate", "u_step")):
            if np.any(np.less_equal(getattr(self, name), 0)):
                raise InputError(f"limits.{name} must be positive.")
        if self.on_pulse and (inputs != 1 or self.u_min is None):
            raise InputError("limits on a pulse need one input, and limits.u_min as its base.")
        self.pulse_region()

    def given(self, names: tuple[str, ...]) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    @property
    def on_pulse(self) -> bool:
        return bool(self.given(("width_min", "width_max", "pulses")))

    def for_plant(self) -> "Limits":
        """A plant gets no u_step, and one tolerance: the widest, so that it refuses no more."""
        tolerance = (
            max(self.y_tolerance) if isinstance(self.y_tolerance, list) else self.y_tolerance
        )
        return replace(self, y_tolerance=tolerance, u_step=None)

    def pulse_region(self) -> tuple[Array, Array]:
        """A and b of A [height, width] ≤ b, with each row of order one."""
        a, b = (np.zeros((0, 2)), np.zeros(0)) if self.pulses is None else hull(self.pulses)
        sides = [(self.u_max, [1, 0]), (self.width_min, [0, -1]), (self.width_max, [0, 1])]
        for bound, normal in sides:
            if bound is not None:
                value = float(np.max(bound))
                size = abs(value) or 1.0
                a = np.vstack([a, np.divide(normal, size)])
                b = np.append(b, sum(normal) * value / size)
        return a, b
