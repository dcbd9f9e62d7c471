"""What an output's error was, given that a run's best trial is also its luckiest.

With many samples that is the best trial's own error. With few, chance may have made that error
almost zero. Each witness of the noise then bounds the error that the same input may give by chance,
by an F test, and the least of these bounds counts. The run's own trials are always among them, so
new noise cannot excuse itself.

Errors here are of one output, and have the shape (trials, samples).
"""

import numpy as np
from scipy import fft, special

from hilctl.signals.signal import Array

TOLERANCE = 2.0  # the default, at which chance alone almost never fails a machine
NEIGHBOURS = 8  # trials on either side of the best
_RISK = 0.018  # shared among the witnesses, which overlap so much that far less of it is taken
_FEWEST = 5  # shares


def former_error(run: Array, best: int, again: Array, outputs: int = 1) -> float:
    """`run[best]` is the best trial's error, and `again` those of its input's repetitions."""
    scatter = again - again.mean(axis=0)
    powers = np.mean(run**2, axis=1)
    # Learning does not raise the error, so a rise shows the noise.
    rises = np.diff(run, axis=0)[np.diff(powers) > 0]
    freedom = min(_freedom(scatter), _freedom(rises))
    risk = _RISK / max(len(run), _FEWEST) / outputs

    def bound(total: float, trials: int, risk: float = risk) -> float:
        if not trials:
            return np.inf
        return float(total / trials * special.fdtri(freedom, freedom * trials, 1 - risk))

    # The best trial's noise hid an error of its own size, so a repetition has the two together.
    spread, repeats = 2 * float(np.mean(scatter**2, axis=1).sum()), len(again) - 1
    bounds = [bound(powers[best], 1, risk / len(run)), bound(spread, repeats)]
    # Nobody knows at which trial the learning had ended, so each stretch around the best is tried.
    for first in range(best + 1):
        for last in range(best, len(run)):
            total = powers[first:best].sum() + powers[best + 1 : last + 1].sum()
            bounds.append(bound(total, last - first))
            bounds.append(bound(total + spread, last - first + repeats))
    by_chance = np.sqrt(powers[best] + min(bounds))
    return float(max(np.sqrt(powers[best]), by_chance / TOLERANCE))


def _freedom(noise: Array) -> float:
    """How many independent samples a trial of this noise is worth. An offset is worth one."""
    if not noise.any():
        return float(noise.shape[1])
    noise = noise / np.abs(noise).max()
    powers = [np.sum(each**2, axis=0) for each in (noise, fft.dct(noise, norm="ortho"))]
    return float(min(power.sum() ** 2 / np.sum(power**2) for power in powers))
