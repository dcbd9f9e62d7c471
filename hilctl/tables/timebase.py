"""A file's own times, and bringing its samples to the plant's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hilctl.errors import InputError
from hilctl.signals.signal import Array, Signal, check_length


class Timebase(NamedTuple):
    """`doubt` is how far the last sample's time may be off, given the rounding of them all."""

    start: float
    period: float
    doubt: float


def timebase(t: Array, where: Callable[[int], str]) -> Timebase:
    """Times may be rounded, or jitter a little. A gap or a step back is an error."""
    if len(t) < 2:
        raise InputError("it has fewer than two samples.")
    written, t = t, _without_stragglers(t)
    k, steps = np.arange(len(t)), np.diff(t)
    period, offset = np.polyfit(k, t - t[0], 1)
    stray, usual = float(np.abs(t - t[0] - offset - period * k).max()), float(np.median(steps))
    odd = np.abs(steps - usual) >= 0.45 * usual
    if odd.any():
        # Times with too few digits step unevenly all along, and stay within half a digit of a line.
        digit = np.min(steps[steps > 0], initial=np.inf)
        rounded = (
            np.sum(np.abs(steps - usual) > digit / 2) >= 3 + len(t) // 50
            and stray <= 0.6 * digit < np.inf
        )
        if not rounded or np.ptp(steps) > 1.01 * digit:
            if base := _to_significant_digits(written):
                return base
            row = int(np.argmax(odd))
            problem = "has a gap" if steps[row] > usual > 0 else "does not advance evenly"
            raise InputError(
                f"{where(row + 1)}: the time {problem}. It goes from {t[row]:.9g} to "
                f"{t[row + 1]:.9g}, where the usual step is {usual:.6g}."
            )
    elif stray > usual:
        row = int(np.argmax(np.abs(t - t[0] - offset - period * k)))
        raise InputError(f"{where(row)}: the sample rate changes, and it has to be constant.")
    return Timebase(float(t[0]), float(period), 4 * stray)


def _without_stragglers(t: Array) -> Array:
    """A stamp that is late or early, between two that are on time, shows that nothing is lost."""
    steps = np.diff(t)
    usual = np.median(steps)
    off = np.abs(steps[1:] - steps[:-1]) / 2
    alone = (np.abs(steps[1:] + steps[:-1] - 2 * usual) < 0.3 * usual) & (off < 0.8 * usual)
    rows = 1 + np.flatnonzero(alone & (off > 0.3 * usual))
    if np.all(np.abs(steps - usual) < 0.45 * usual) or len(rows) > 1 + len(t) // 20:
        return t
    mended = t.copy()
    mended[rows] = (t[rows - 1] + t[rows + 1]) / 2
    return mended


def _to_significant_digits(t: Array) -> Timebase | None:
    """An oscilloscope's 1.05E-01 is coarser than its 1.05E-02, and may be coarser than a step."""
    size = np.abs(t)
    if not size.any():
        return None
    decade = 10 ** np.floor(np.log10(np.maximum(size, size[size > 0].min())) + 1e-9)
    for digits in range(2, 8):
        digit = decade / 10**digits
        if np.abs(t / digit - np.rint(t / digit)).max() < 1e-6:
            break
    else:
        return None
    k = np.arange(len(t))
    weight = 1 / np.maximum(digit, digit.max() / 100)
    period, start = np.polyfit(k, t, 1, w=weight)
    stray = np.abs(t - start - period * k)
    resolved = digit < 0.45 * period
    if resolved.sum() < 8 or digit.max() < 1.1 * period or np.any(stray > 0.6 / weight):
        return None
    doubt = 4 * stray[resolved].max() * len(t) / resolved.sum()
    return Timebase(float(t[0] if resolved[0] else start), float(period), float(doubt))


def resampled(
    values: Signal, base: Timebase, ts: float, samples: int | None, start: float
) -> Signal:
    """`samples` of them, or all that there are, `ts` apart from the time `start`."""
    ratio, first = ts / base.period, (start - base.start) / base.period
    # A ratio that is whole, within the times' rounding or a crystal's error, needs no spline.
    slip = max(base.doubt / base.period / len(values), 2e-5)
    ratio = round(ratio) if abs(ratio - round(ratio)) <= slip * ratio else ratio
    first = round(first) if abs(first - round(first)) < 0.01 else first
    available = np.floor((len(values) - 1 - first) / ratio + 0.01) + 1
    if first < 0:
        raise InputError(f"it begins at {base.start:g} s, after the start, {start:g} s.")
    # A slower recording may end up to one of its own samples before the trial does.
    if samples is not None and available < samples and (samples - 1) * ratio + first >= len(values):
        raise InputError(
            f"it is too short: it lasts {(len(values) - 1 - first) * base.period:.6g} s, "
            f"and the trial {(samples - 1) * ts:.6g} s."
        )
    check_length(samples or available, "it")
    places = first + ratio * np.arange(samples or int(available))
    if np.all(places == np.rint(places)):
        return values[places.astype(int)]
    from scipy.interpolate import CubicSpline

    return CubicSpline(np.arange(len(values)), values)(places)
