"""The last check of a measurement from a file, for the mistakes that no reader can see.

It knows nothing of good tracking: a machine may be as far from its reference as it likes.
"""

from collections.abc import Iterator

import numpy as np

from hilctl.plant.asked import Asked
from hilctl.signals.signal import Array, Signal, column_names

_FAR = 100.0  # well above what a machine does, and below a slip of 1,000 on a poor trial
_SIMILAR = 0.2  # of an input's norm
_DIGITS = 1e-5  # of the largest value: what six digits in a file leave
_RAMP_SAMPLES = 8  # fewer may lie on a line by chance
_WRAP = 0.75  # of the signal's range, in one step
_COUNT_DOUBT = 0.01  # a count is read from two rounded values
_COUNTER_BITS = (8, 10, 12, 14, 16, 20, 24, 32)


def implausible(asked: Asked, y: Signal, recorded: Signal | None = None) -> str | None:
    """Why `y` cannot be the output for the input that is waiting, if it cannot.

    `y` has the plant's rate, and in a periodic task any number of periods. `recorded` is the same
    at the file's own rate, where resampling has not smeared a counter's jumps.
    """
    return next(_faults(asked, y, y if recorded is None else recorded), None)


def _faults(asked: Asked, y: Signal, recorded: Signal) -> Iterator[str]:
    u, reference, earlier = asked.u, asked.reference, asked.earlier
    similar = {trial: old["y"] for trial, old in earlier.items() if _similar(u, old["u"])}
    for channel, name in enumerate(column_names("y", y.shape[1])):
        values, r = y[:, channel], reference[:, channel]
        if _is_time(values, r, asked.ts):
            yield f"{name} rises evenly, as the time or a row number does. Name the output's column"
        if any(_is_copy(values[: len(u)], each) for each in u.T):
            yield f"{name} is an exact copy of the input. Name the output's column"
        if jump := _wrap(recorded[:, channel], r, u):
            yield f"{name} jumps by {jump:.4g} in one sample, as a counter that wraps. Unwrap it"

        peak = np.abs(values).max()
        # With a reference of zero, only a trial like this one says what size to expect.
        outputs = [old["y"] for old in earlier.values()] if r.any() else [*similar.values()]
        usual = max(np.abs(each[:, channel]).max() for each in [reference, *outputs])
        if 0 < _FAR * usual < peak and _FAR * _predicted_peak(asked, channel) < peak:
            yield (
                f"{name} reaches {peak:.3g}, which is {peak / usual:,.0f} times the size of the "
                f"reference{' and of the last trials' * bool(outputs)}. Give its unit"
            )
        size = np.std if np.ptp(r) else np.linalg.norm
        now = size(values[-len(r) :])
        for trial, old in similar.items():
            if _FAR * now < min(then := size(old[:, channel]), size(r)) and then > 0.1 * size(r):
                yield (
                    f"{name} is under 1/{_FAR:.0f} of what it was in trial {trial}, which had a "
                    "similar input. Check its unit, the sensor and the amplifier"
                )


def _predicted_peak(asked: Asked, channel: int) -> float:
    predicted = asked.predict()
    return 0.0 if predicted is None else float(np.abs(predicted[:, channel]).max())


def _similar(u: Signal, old: Signal) -> bool:
    apart, sizes = np.linalg.norm(u - old, axis=0), np.linalg.norm(old, axis=0)
    return bool(old.any() and np.all(apart <= _SIMILAR * sizes))


def _is_time(y: Array, r: Array, ts: float) -> bool:
    """In s, ms or the like. A machine that follows a ramp of that very slope is let through."""
    if len(y) < _RAMP_SAMPLES:
        return False
    k = np.arange(len(y))
    slope, offset = np.polyfit(k, y - y[0], 1)
    if slope <= 0 or np.abs(y - y[0] - offset - slope * k).max() > 0.6 * slope:
        return False
    prefix = np.log10(slope / ts) / 3
    clocked = abs(prefix - round(prefix)) < 3e-4 or abs(slope - 1) < 1e-6
    return bool(clocked and np.abs(np.diff(r) - slope).mean() > 0.2 * slope)


def _is_copy(y: Array, u: Array) -> bool:
    tolerance = _DIGITS * np.abs(u).max()
    if len(y) != len(u) or np.abs(y - u).max() > tolerance:
        return False
    # A machine with a gain of 1 lags by a sample at least, which must be more than rounding.
    return bool(np.abs(np.diff(u)).max() > 10 * tolerance)


def _wrap(y: Array, r: Array, u: Signal) -> float | None:
    """The size of a jump from one end of the range to the other, in a signal that is smooth."""
    steps, jumps = np.diff(y), _jumps(y)
    calm = np.where(jumps, 0.0, steps)
    if not jumps.any() or np.abs(calm).max() > (1 - _WRAP) * np.ptp(y) or _jumps(r).any():
        return None
    first = int(np.argmax(jumps))
    jump, around = steps[first], calm[max(first - 2, 0) : first + 3]
    # Either the jump is a whole register of counts, or the motion goes on through it.
    count = np.diff(np.unique(y)).min()
    beside = calm[np.convolve(jumps, np.ones(5))[2:-2] > 0]
    slack = 2 * np.abs(beside).max() + 1.5 * count + _DIGITS * abs(jump)
    registers = count * 2.0 ** np.array(_COUNTER_BITS)
    register = np.any(np.abs(registers - np.ptp(y)) <= slack + _COUNT_DOUBT * registers)
    onward = np.sum(around * jump < 0) == 4 and np.ptp(y) - abs(jump) <= slack
    commanded = any(_jumps(each).any() for each in u.T)
    return float(abs(jump)) if register or (onward and not commanded) else None


def _jumps(values: Array) -> Array:
    return np.abs(np.diff(values)) > _WRAP * np.ptp(values)
