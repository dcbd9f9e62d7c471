"""The change of the output from one trial to another, and whether it rose above the noise."""

from dataclasses import dataclass

import numpy as np

from hilctl.estimation.bands import Bands, power
from hilctl.signals.signal import Array, Signal
from hilctl.task.horizon import FINITE, Horizon

# A step is small if it has less than this many times the noise's power.
SMALL_STEP = 16.0
# A response is weak if the expected change has over this many times the measured one's power.
_WEAK_RESPONSE = 4.0
# A weak response must stand out from this many times the noise's power.
_WEAK_RESPONSE_MARGIN = 4.0


@dataclass(frozen=True)
class Step:
    """The change of the output between two trials, as the model expects it and as measured.

    Both are (samples, outputs). In the methods, `white` is the variance of each output's noise in
    one trial, of which a step has twice as much. `gain` is the machine's, over the model's.
    """

    expected: Signal
    measured: Signal
    horizon: Horizon = FINITE

    def has_response(self, white: Array, gain: float) -> bool:
        """Whether the output changed by more than its noise in any band."""
        bands = Bands.of(len(self.expected))
        expected = self._band_power(self.expected, bands)
        measured = self._band_power(self.measured, bands)
        noise = 2 * white[:, None]
        if gain**2 * expected.sum() > _WEAK_RESPONSE * measured.sum():
            # A false alarm here would make the machine seem weak, and the next step large.
            noise = _WEAK_RESPONSE_MARGIN * noise
        return bool(bands.stands_out(measured, noise).any())

    def is_small(self, white: Array) -> bool:
        """Whether it is of about the noise's size, both as expected and as measured."""
        larger = max(power(self.expected), power(self.measured))
        return bool(larger < SMALL_STEP * white.mean())

    def information(self, white: Array, gain: float) -> Array:
        """The expected change's power as (outputs, bands), or 0 where neither rose above the noise.

        A smaller step seems to work whatever the machine, since it was made to cancel the very
        noise that then goes away by itself.
        """
        bands = Bands.of(len(self.expected))
        expected = self._band_power(self.expected, bands)
        measured = self._band_power(self.measured, bands)
        larger = np.maximum(gain**2 * expected, measured)
        return np.where(bands.stands_out(larger, 2 * white[:, None]), expected, 0.0)

    def _band_power(self, change: Signal, bands: Bands) -> Array:
        """From (samples, outputs) to (outputs, bands)."""
        return bands.mean(self.horizon.cosines(change) ** 2)
