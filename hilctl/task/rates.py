"""Conversion between the plant's sample rate and the model's."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from hilctl.errors import InputError
from hilctl.signals.signal import Array, Signal
from hilctl.task.horizon import FINITE, Horizon


def rate_ratio(model_ts: float, plant_ts: float) -> int:
    """Plant samples for each model sample."""
    ratio = model_ts / plant_ts
    if ratio < 0.5 or abs(ratio - round(ratio)) > 1e-6 * ratio:
        raise InputError(
            f"model.ts = {model_ts:g} must be a whole multiple of plant.ts = {plant_ts:g}, "
            f"but their ratio is {ratio:.6g}."
        )
    return round(ratio)


@dataclass(frozen=True)
class Rates:
    """The `[rates]` table."""

    decimation: Literal["plain", "anti-aliased"] = "plain"
    upsampling: Literal["hold", "linear"] = "hold"


@dataclass(frozen=True)
class Resampler:
    """Model sample k is plant sample k · ratio, whatever the plant's number of `samples`."""

    samples: int
    ratio: int = 1
    rates: Rates = field(default_factory=Rates)
    horizon: Horizon = FINITE

    # To the model's rate

    def sampled(self, signal: Signal) -> Signal:
        """It undoes `upsampled` exactly."""
        return signal[:: self.ratio]

    def decimated(self, signal: Signal) -> Signal:
        if self.rates.decimation == "plain" or self.ratio == 1:
            return self.sampled(signal)
        from scipy.signal import firwin, oaconvolve

        # A symmetric kernel, centred, shifts no phase.
        half = 10 * self.ratio
        kernel = firwin(2 * half + 1, 0.8 / self.ratio, window=("kaiser", 6.0))
        padded = self.horizon.continued(signal, half)
        return self.sampled(oaconvolve(padded, kernel[:, None], mode="valid", axes=0))

    def ripple(self, signal: Signal, sampled: Signal) -> Array:
        """(2, model's samples, channels): how far below and above the straight lines through
        `sampled` the signal gets, within one of the model's samples to either side."""
        below, above = self.extremes(signal - self.interpolated(sampled))
        # With it, `sampled` must not pass what the signal itself reaches.
        below = np.maximum(below, signal.min(axis=0) - sampled)
        above = np.minimum(above, signal.max(axis=0) - sampled)
        return np.array([below, above])

    def extremes(self, signal: Signal) -> Array:
        """(2, model's samples, channels): the least and the greatest between its two neighbours."""
        from scipy.ndimage import maximum_filter1d, minimum_filter1d

        width, mode = 2 * self.ratio - 1, self.horizon.mode
        least = minimum_filter1d(signal, width, axis=0, mode=mode)
        greatest = maximum_filter1d(signal, width, axis=0, mode=mode)
        return np.array([self.sampled(least), self.sampled(greatest)])

    # To the plant's rate

    def upsampled(self, u: Signal) -> Signal:
        return self.held(u) if self.rates.upsampling == "hold" else self.interpolated(u)

    def held(self, signal: Signal) -> Signal:
        return np.repeat(signal, self.ratio, axis=0)[: self.samples]

    def interpolated(self, signal: Signal) -> Signal:
        if self.ratio == 1:
            return self.held(signal)
        to_next = self.horizon.advanced(self.horizon.steps(signal), 1)
        shares = np.arange(self.samples) % self.ratio / self.ratio
        return self.held(signal) + self.held(to_next) * shares[:, None]

    @property
    def samples_a_step(self) -> int:
        """The plant's samples over which an input makes one step of the model's rate."""
        return 1 if self.rates.upsampling == "hold" else self.ratio
