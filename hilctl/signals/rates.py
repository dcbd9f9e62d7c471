"""Conversion between the plant's sample rate and the model's."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hilctl.errors import InputError
from hilctl.signals.signal import Signal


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
    """The `[rates]` table. Model sample k is plant sample k · ratio, whatever the length."""

    decimation: Literal["plain", "anti-aliased"] = "plain"
    upsampling: Literal["hold", "linear"] = "hold"

    def decimate(self, signal: Signal, ratio: int, periodic: bool = False) -> Signal:
        if self.decimation == "plain" or ratio == 1:
            return signal[::ratio]
        from scipy.signal import firwin, oaconvolve

        # A symmetric kernel, centred, shifts no phase. Point reflection continues the trend at
        # the ends, where zeros would pull the signal down.
        half = 10 * ratio
        kernel = firwin(2 * half + 1, 0.8 / ratio, window=("kaiser", 6.0))
        if periodic:
            padded = np.pad(signal, ((half, half), (0, 0)), mode="wrap")
        else:
            padded = np.pad(signal, ((half, half), (0, 0)), mode="reflect", reflect_type="odd")
        return oaconvolve(padded, kernel[:, None], mode="valid", axes=0)[::ratio]

    def upsample(self, signal: Signal, ratio: int, samples: int, periodic: bool = False) -> Signal:
        """Both methods keep the model's samples exactly, so `u[::ratio]` undoes them."""
        held = np.repeat(signal, ratio, axis=0)[:samples]
        if self.upsampling == "hold" or ratio == 1:
            return held
        following = signal[:1] if periodic else signal[-1:]
        slope = np.repeat(np.diff(signal, axis=0, append=following), ratio, axis=0)[:samples]
        return held + slope * (np.arange(samples) % ratio / ratio)[:, None]
