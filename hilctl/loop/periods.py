"""Between the one period that a periodic task learns, and the several that a machine plays."""

import numpy as np

from hilctl.errors import InputError
from hilctl.signals.signal import Signal


def one_period(y: Signal, period: int, settling: int) -> tuple[Signal, list[str]]:
    """One period as it is, or the mean of the whole periods after the settling ones, and notes.

    A sample more than a period is the first of the next, as many recorders keep it.
    """
    whole, spare = divmod(len(y), period)
    if whole == 1 and spare <= 1:
        return y[:period], []
    if whole <= settling:
        raise InputError(
            f"the measurement has {len(y)} samples. It needs one period of {period}, or at least "
            f"{(settling + 1) * period}, since settle_periods = {settling} are left out."
        )
    kept = np.reshape(y[settling * period : whole * period], (whole - settling, period, -1))
    notes = [f"Periods {settling + 1} to {whole} of the recording are averaged."] * (len(kept) > 1)
    notes += [f"The last {spare} samples are no whole period, and are left out."] * (spare > 1)
    return kept.mean(axis=0), notes
