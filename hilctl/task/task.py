"""The task: all that a law knows besides the model and the trials."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hilctl.signals.metrics import nrmse, peak_error, rms, sizes
from hilctl.signals.signal import Array, Signal
from hilctl.task.channels import Channels
from hilctl.task.horizon import Horizon
from hilctl.task.limit_set import LimitSet
from hilctl.task.limits import Limits
from hilctl.task.rates import Resampler
from hilctl.task.space import Space
from hilctl.task.trial import Trial


@dataclass(frozen=True, eq=False)
class Task:
    """Signals have the shape (samples, channels), at the model's rate unless they are the plant's.

    `u0` (inputs,) is the input of the operating point, and `before` the input before the trial.
    Only the model's samples in `points` count, if there are any. A `space` makes the input of a few
    parameters. A plant plays `lead_in` samples of its own before those that count.
    """

    plant_reference: Signal
    plant_ts: float
    ts: float
    rates: Resampler
    u0: Array
    before: Array
    first_input: Signal | None = None
    points: Array | None = None
    space: Space | None = None
    limits_table: Limits = field(default_factory=Limits)
    lead_in: float = 0
    channels: Channels = field(default_factory=Channels)

    @cached_property
    def reference(self) -> Signal:
        return np.ascontiguousarray(self.rates.sampled(self.plant_reference))

    @property
    def samples(self) -> int:
        return len(self.reference)

    @property
    def horizon(self) -> Horizon:
        return self.rates.horizon

    def rest_input(self) -> Signal:
        """That of the operating point, with which a run begins."""
        return np.tile(self.u0, (self.samples, 1))

    # The limits

    @cached_property
    def plant_limits(self) -> LimitSet:
        return self._limits(self.plant_ts, self.plant_ts)

    @cached_property
    def limits(self) -> LimitSet:
        """An input that keeps these keeps the plant's, once it is upsampled."""
        return self._limits(self.ts, self.plant_ts * self.rates.samples_a_step)

    def _limits(self, ts: float, step_seconds: float) -> LimitSet:
        first_seconds = self.plant_ts * (self.lead_in + 1)
        return LimitSet(
            table=self.limits_table,
            ts=ts,
            horizon=self.horizon,
            before=self.before,
            sizes=sizes(self.plant_reference),
            step_seconds=step_seconds,
            first_seconds=first_seconds,
            channels=self.channels,
        )

    # The samples that count

    @property
    def rows(self) -> slice | Array:
        return slice(None) if self.points is None else self.points

    @property
    def is_reduced(self) -> bool:
        """Whether it has few equations or few unknowns."""
        return self.points is not None or self.space is not None

    def counted(self, signal: Signal) -> Signal:
        """Zero wherever the reference does not count."""
        kept = np.zeros_like(signal)
        kept[self.rows] = signal[self.rows]
        return kept

    def bridged(self, error: Signal) -> Signal:
        """For a law that needs a whole error: smooth steps from 0 through that at the points."""
        if self.points is None:
            return error
        from scipy.interpolate import CubicHermiteSpline

        knots = np.union1d(self.points, [0])
        curve = CubicHermiteSpline(knots, error[knots], np.zeros_like(error[knots]))
        return curve(np.minimum(np.arange(self.samples), knots[-1]))

    # From the plant's signals

    def trial(self, number: int, plant_u: Signal, plant_y: Signal) -> Trial:
        # The error is what is filtered, so that the filter's ripple does not bias the tracking.
        # A point is not filtered at all, or samples that do not count would leak into it.
        decimated = self.rates.decimated if self.points is None else self.rates.sampled
        error = decimated(self.plant_reference - plant_y)
        y = self.reference - error
        trial = Trial(number, self.rates.sampled(plant_u), y, self.counted(error))
        if self.rates.ratio > 1 and self.limits.on_output:
            trial = replace(trial, ripple=self.rates.ripple(plant_y, y))
        if self.rates.ratio > 1 and self.limits_table.u_step is not None:
            detail = plant_u - self.rates.upsampled(trial.u)
            trial = replace(trial, input_ripple=self.rates.extremes(detail))
        return trial

    def errors(self, plant_y: Signal) -> tuple[float, float]:
        """The NRMSE and the peak error."""
        reference, y = self._counting(self.plant_reference), self._counting(plant_y)
        return nrmse(reference, y), peak_error(reference, y)

    def rms_errors(self, plant_y: Signal) -> Array:
        """(outputs,)."""
        return rms(self._counting(self.plant_reference - plant_y))

    @cached_property
    def sizes(self) -> Array:
        """(outputs,): by which each channel's error is judged."""
        return sizes(self._counting(self.plant_reference))

    def _counting(self, plant_signal: Signal) -> Signal:
        return (
            plant_signal if self.points is None else self.rates.sampled(plant_signal)[self.points]
        )
