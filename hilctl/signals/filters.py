"""The zero-phase lowpass filter Q of a learning law."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from hilctl.errors import InputError
from hilctl.settings import Positive
from hilctl.signals.signal import Array, Signal


@dataclass(frozen=True)
class ZeroPhaseFilter:
    """A lowpass with a DC gain of 1, run forwards and then backwards.

    It is a Butterworth filter (`cutoff` in hertz, `order`), or `num`/`den` in falling powers
    of z. The "standard" form mirrors a signal at its ends, so a signal may end anywhere. The
    "thesis" form starts each pass from zero, which suits only signals that end at zero.
    """

    cutoff: Positive | None = None
    order: Annotated[int, Meta(ge=1, le=12)] = 2
    num: tuple[float, ...] = ()
    den: tuple[float, ...] = ()
    form: Literal["standard", "thesis"] = "standard"

    def __post_init__(self) -> None:
        if bool(self.num) != bool(self.den) or bool(self.num) == (self.cutoff is not None):
            raise InputError("give either cutoff, or num and den.")
        if self.den and (self.den[0] == 0 or np.any(np.abs(np.roots(self.den)) >= 1)):
            raise InputError("den must be a stable polynomial with a first term that is not 0.")
        if self.num and abs(sum(self.num)) < 1e-12 * max(map(abs, self.num)) + 1e-300:
            raise InputError("a lowpass must pass DC, but num sums to 0.")

    def __call__(self, signal: Signal, ts: float) -> Signal:
        from scipy.signal import sosfilt, sosfiltfilt

        sections = self.sections(ts)
        if self.form == "thesis":
            return sosfilt(sections, sosfilt(sections, signal, axis=0)[::-1], axis=0)[::-1]
        return sosfiltfilt(sections, signal, axis=0, padtype="even", padlen=len(signal) - 1)

    def sections(self, ts: float) -> Array:
        return _design(self, ts)


@lru_cache(maxsize=16)
def _design(lowpass: ZeroPhaseFilter, ts: float) -> Array:
    from scipy.signal import butter, tf2sos

    if lowpass.cutoff is None:
        num = np.trim_zeros(np.array(lowpass.num), "f")
        return tf2sos(num * sum(lowpass.den) / sum(num), lowpass.den)
    if lowpass.cutoff >= 0.5 / ts:
        raise InputError(
            f"the filter's cutoff, {lowpass.cutoff:g} Hz, must be below the model's Nyquist "
            f"frequency, {0.5 / ts:g} Hz."
        )
    return butter(lowpass.order, lowpass.cutoff, fs=1 / ts, output="sos")


def advanced(signal: Signal, samples: int) -> Signal:
    """z^samples: earlier by that many samples, or later if it is negative, with zeros to fill."""
    count = min(abs(samples), len(signal))
    padded = np.pad(signal, ((count, count), (0, 0)))
    return padded[count + (count if samples > 0 else -count) :][: len(signal)]
