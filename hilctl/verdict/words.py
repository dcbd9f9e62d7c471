"""The phrases that several verdicts share."""

from collections.abc import Iterable

import numpy as np

from hilctl.signals.quantities import quantity
from hilctl.signals.signal import Array
from hilctl.task.task import Task
from hilctl.verdict.course import Course

MOST_NAMED = 4  # outputs in one sentence
_MOST = 0.8  # of the error's power, whose place is named
_WIDE = 0.6  # of the trial or of the band: a place so wide is no place


def listed(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def sentence(text: str, *, capital: bool = True) -> str:
    text = text.rstrip(".") + "."
    return text[0].upper() + text[1:] if capital else text


def by_channel(course: Course, values: Array, outputs: Array, digits: int = 3) -> str:
    """Such as "1.2 µm on x and 3 mrad on tilt". Many outputs must come with the worst first."""
    channels = ((course.output(index), values[index]) for index in outputs[:MOST_NAMED])
    text = listed(f"{channel.show(value, digits)} on {channel.name}" for channel, value in channels)
    return text if len(outputs) <= MOST_NAMED else f"{text}, the worst of {len(outputs)} outputs"


def remaining(course: Course, outputs: Array) -> str:
    return f"The RMS error is {by_channel(course, course.rms_errors(course.latest), outputs)}."


def place(course: Course, index: int) -> str:
    """Where in time and frequency an output's latest error lies."""
    error = course.counted(course.error(course.latest))[:, index]
    return where(course.task, error, f"error of {course.output(index).name}")


def where(task: Task, error: Array, subject: str) -> str:
    """The same of any signal, which is given at the samples that count."""
    error = error / (np.abs(error).max() or 1.0)
    if task.points is not None:
        time = quantity(task.points[np.argmax(np.abs(error))] * task.ts, "s")
        return f"The {subject} is largest at the point at {time}."
    samples, ts = len(error), task.plant_ts
    first, last = _shortest(error**2)
    when = _between(first * ts, last * ts, "s")
    if last - first > _WIDE * samples:
        when = "throughout the trial"
    low, high = _shortest(task.horizon.cosines(error[:, None])[0] ** 2)
    line = 1 / (2 * samples * ts)
    band = _between(low * line, high * line, "Hz")
    if high - low > _WIDE * samples:
        band = "at all frequencies"
    elif low < 2:
        band = f"below {quantity((high + 1) * line, 'Hz', 2)}"
    return f"Most of the {subject} lies {when}, and {band}."


def _between(low: float, high: float, unit: str) -> str:
    first, last = quantity(low, unit), quantity(high, unit)
    return f"at {first}" if first == last else f"between {first} and {last}"


def _shortest(power: Array) -> tuple[int, int]:
    """The first and the last index of the shortest stretch that holds most of the power."""
    before = np.r_[0, np.cumsum(power)]
    ends = np.searchsorted(before, before[:-1] + _MOST * before[-1])
    lengths = np.where(ends <= len(power), ends - np.arange(len(power)), len(power) + 1)
    first = int(np.argmin(lengths))
    return first, max(int(ends[first]) - 1, first)
