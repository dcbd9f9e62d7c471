"""The verdict `start`: the machine begins away from the reference, or somewhere else each time."""

import numpy as np

from hilctl.finding import Finding
from hilctl.signals.signal import Array
from hilctl.verdict.course import Course
from hilctl.verdict.parts import Parts
from hilctl.verdict.words import remaining

_CLEAR = 3.0  # times the noise
_PART = 0.25  # of the error, under which the start's spread is not its cause
_LONGEST = 0.7  # of the trial: an error that lasts longer is not one of its start
_MOST = 0.5  # of the error's power, that must lie at the start


def start(course: Course, parts: Parts, outputs: Array) -> Finding | None:
    """No input acts before the first sample, so this needs neither a model nor its delay."""
    if course.task.horizon.periodic:
        return None
    for index in outputs:
        if text := _varying(course, parts, index) or _away(course, parts, index):
            return Finding("start", text, False)
    return None


def _varying(course: Course, parts: Parts, index: int) -> str | None:
    firsts = [trial.y[0, index] for trial in course.recent]
    if not parts.start_varies[index]:
        return None
    spread, channel = float(np.std(firsts, ddof=1)), course.output(index)
    if spread < _PART * parts.error[index]:
        return None
    return (
        f"{channel.name} starts somewhere else in each trial, with a spread of "
        f"{channel.show(spread, 2)}, which no input can foresee. "
        f"{remaining(course, np.array([index]))} Bring the machine to the same point before "
        "each trial and let it come to rest there, and check the sensor's zero."
    )


def _away(course: Course, parts: Parts, index: int) -> str | None:
    error, channel = course.error(course.latest)[:, index], course.output(index)
    distance = abs(error[0])
    if course.task.points is not None or distance <= _CLEAR * parts.varies[index]:
        return None
    # The start lasts until the machine first comes near, and it may overshoot for as long again.
    is_near = np.sign(error[0]) * error < distance / 3
    arrival = int(np.argmax(is_near)) if is_near.any() else len(error)
    power = (error / np.abs(error).max()) ** 2
    head = power[: max(2 * arrival, len(error) // 10)]
    if arrival > _LONGEST * len(error) or head.sum() < _MOST * power.sum():
        return None
    if distance < 0.3 * np.abs(error).max():
        return None
    reference = course.task.plant_reference[0, index]
    side = "below" if error[0] > 0 else "above"
    return (
        f"{channel.name} starts {channel.show(distance)} {side} the reference's "
        f"{channel.show(reference, 6)}, before any input can act, and most of its error lies at "
        "the start. Begin the reference where the machine rests, or bring the machine there "
        "before each trial. If it truly is there, the sensor has an offset."
    )
