"""Whether an input is fit to be held after its end."""

import numpy as np

from hilctl.signals.signal import Array, Signal

_TAIL = 0.02  # of the trial
_FEWEST = 5  # samples
_LARGE = 0.1  # of the input's range
_SUDDEN = 3.0  # times the steps that lead up to it


def end_jumps(u: Signal) -> Array:
    """(inputs,): the largest step in the last samples if it is large and sudden, or else 0."""
    tail = max(_FEWEST, round(_TAIL * len(u)))
    steps = np.abs(np.diff(u, axis=0))
    if len(steps) < 4 * tail:
        return np.zeros(u.shape[1])
    jumps = steps[-tail:].max(axis=0)
    # An input often rings before it jumps, so the usual step is taken over the last half.
    usual = np.quantile(steps[len(steps) // 2 : -tail], 0.75, axis=0)
    return np.where((jumps > _LARGE * np.ptp(u, axis=0)) & (jumps > _SUDDEN * usual), jumps, 0.0)
