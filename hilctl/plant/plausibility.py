"""The last check of a measurement from a file, for the mistakes that no reader can see.

It knows nothing of good tracking: a machine may be as far from its reference as it likes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hilctl.plant.asked import Asked
from hilctl.signals.signal import Array, Signal, column_names

_FAR = 100.0  # well above what a machine does, and below a slip of 1,000 on a poor trial
_ALIKE = 0.9  # the correlation of a scaled copy, which leaves room for a poor trial
_BETTER = 10.0  # times less power, that a line must leave unexplained
_LEVEL = 0.05  # of its size: a signal that varies less has no motion to compare
_SIMILAR = 0.2  # of an input's norm
_DIGITS = 1e-5  # of the largest value: what six digits in a file leave
_RAMP_SAMPLES = 8  # fewer may lie on a line by chance
_WRAP = 0.75  # of the signal's range, in one step
_COUNT_DOUBT = 0.01  # a count is read from two rounded values
_COUNTER_BITS = (8, 10, 12, 14, 16, 20, 24, 32)


@dataclass(frozen=True)
class Doubt:
    """`advice` is what to do about a fault. A doubt that has none is only noted."""

    fact: str
    advice: str | None = None

    def __str__(self) -> str:
        return f"{self.fact}. {self.advice}"

    @property
    def note(self) -> str:
        if self.advice:
            return f"Forced, although {self.fact}."
        return f"The measurement is taken as it is, although {self.fact}."


def doubts(asked: Asked, y: Signal, recorded: Signal | None, *, is_guess: bool) -> list[Doubt]:
    """What speaks against `y` as the output for the input that is waiting.

    `y` has the plant's rate, and in a periodic task any number of periods. `recorded` is the same
    at the file's own rate, where resampling has not smeared a counter's jumps. `is_guess` is
    whether its columns were neither titled as the output nor named by the user.
    """
    found: list[Doubt] = []
    for channel, name in enumerate(column_names("y", y.shape[1])):
        values = y[:, channel]
        found += _on_column(asked, values, channel, name, is_guess)
        raw = values if recorded is None else recorded[:, channel]
        if jump := _wrap(raw, asked.reference[:, channel], asked.u):
            fact = f"{name} jumps by {jump:.4g} in one sample, as a counter that wraps"
            found.append(Doubt(fact, "Unwrap it"))
        found += _on_size(asked, values, channel, name)
    return found


def first_fault(found: Sequence[Doubt]) -> Doubt | None:
    return next((doubt for doubt in found if doubt.advice), None)


def _on_column(asked: Asked, y: Array, channel: int, name: str, is_guess: bool) -> Iterator[Doubt]:
    advice = "Name the output's column" if is_guess else None
    if _is_time(y, asked.reference[:, channel], asked.ts):
        yield Doubt(f"{name} rises evenly, as the time or a row number does", advice)
    if any(_is_copy(y[: len(asked.u)], each) for each in asked.u.T):
        yield Doubt(f"{name} is an exact copy of the input", advice)


def _on_size(asked: Asked, y: Array, channel: int, name: str) -> Iterator[Doubt]:
    r = asked.reference[:, channel]
    period = y[-len(r) :]
    earlier = {trial: old["y"][:, channel] for trial, old in asked.earlier.items()}
    similar = {n: old for n, old in earlier.items() if _similar(asked.u, asked.earlier[n]["u"])}

    # With a reference of zero, only a trial like this one says what size to expect.
    outputs = list((earlier if r.any() else similar).values())
    peak, usual = np.abs(y).max(), max(np.abs(each).max() for each in [r, *outputs])
    if 0 < _FAR * usual < peak:
        predicted = asked.predict()
        expected = 0 * r if predicted is None else predicted[:, channel]
        if _FAR * np.abs(expected).max() < peak:
            fact = (
                f"{name} reaches {peak:.3g}, which is {peak / usual:,.0f} times the size of the "
                f"reference{' and of the last trials' * bool(outputs)}"
            )
            is_slip = any(_is_scaled(period, each) for each in [r, expected, *earlier.values()])
            yield Doubt(fact, "Give its unit" if is_slip else None)

    size = np.std if np.ptp(r) else np.linalg.norm
    for trial, old in similar.items():
        if _FAR * size(period) < min(size(old), size(r)) and size(old) > 0.1 * size(r):
            yield Doubt(
                f"{name} is under 1/{_FAR:.0f} of what it was in trial {trial}, which had a "
                "similar input",
                "Check its unit, the sensor and the amplifier",
            )
            break


def _is_scaled(y: Array, other: Array) -> bool:
    """Whether y is about a multiple of the other.

    An offset is much like any move that stays on one side, so their motions must agree too. And a
    drift is much like a slow move, so a straight line must not fit far better.
    """
    if len(y) != len(other) or _cosine(y, other) < _ALIKE:
        return False
    if np.std(other) <= _LEVEL * np.abs(other).max():
        return True
    motion = y - y.mean()
    as_other = _cosine(motion, other - other.mean())
    as_line = _cosine(motion, np.linspace(-1, 1, len(y)))
    return as_other >= _ALIKE and 1 - as_other <= _BETTER * (1 - as_line) + _DIGITS


def _cosine(first: Array, second: Array) -> float:
    """Of the angle between two signals, whatever their signs. It is 0 if one of them is."""
    if not (first.any() and second.any()):
        return 0.0
    first, second = first / np.abs(first).max(), second / np.abs(second).max()  # against overflow
    return float(abs(first @ second) / (np.linalg.norm(first) * np.linalg.norm(second)))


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
