"""Which way the error is going."""

from enum import Enum, auto

import numpy as np

from hilctl.signals.signal import Array
from hilctl.verdict.course import Course

_FEWEST = 4  # trials that count, before a run can have stalled
_GAIN = 0.8  # the share that is left by a clear step forward
_CREEP = 0.99  # and by a slow one
_JUMP = 3.0
_RISEN = 2.0


class Trend(Enum):
    EARLY = auto()
    FALLING = auto()
    # A limit lets an error creep down too, so this does not rule out a cause.
    CREEPING = auto()
    # The last trial or two are far worse than those before, as after a bump.
    JUMPED = auto()
    LEVEL = auto()
    RISING = auto()


def trend(course: Course, outputs: Array) -> Trend:
    if course.halt and course.halt.cause == "diverging":
        return Trend.RISING
    errors = np.array([course.relative_error(trial, outputs) for trial in course.recent])
    if len(errors) > 1 and _is_falling(errors):
        return Trend.FALLING
    if len(errors) < _FEWEST:
        return Trend.EARLY
    latest, first = errors[-1], course.relative_error(course.origin, outputs)
    if np.all(errors[-3:] < _CREEP * errors[-4:-1]):
        return Trend.CREEPING
    rises = errors[-3:] / errors[-4:-1]
    is_growing = bool(np.all(rises > 1.05))
    is_sudden = rises[1:].max() > _JUMP and latest > _JUMP * errors[-3]
    if is_sudden and not np.all(rises > _RISEN):
        return Trend.JUMPED
    best = min(errors.min(), course.relative_error(course.best or course.origin, outputs))
    if errors[-3:].min() > _RISEN * first or (is_growing and latest > min(_RISEN * best, first)):
        return Trend.RISING
    return Trend.EARLY if errors[-3:].min() < _GAIN * errors[:-3].min() else Trend.LEVEL


def _is_falling(errors: Array) -> bool:
    """To a clear new low within the last two trials, or steeply from a setback."""
    latest, earlier = errors[-1], errors[:-2] if len(errors) > 2 else errors[:1]
    is_new_low = latest < _GAIN * earlier.min() and latest < 1.1 * errors[-2]
    if len(errors) > 2 and latest > 0.95 * errors[-2]:  # it fell, and has just stopped
        return bool(is_new_low and len(errors) < _FEWEST and latest < errors[-2] * _CREEP)
    is_steep = len(errors) > 2 and _JUMP * latest < errors[-3] and errors[-2] <= errors[-3]
    return bool(is_new_low or is_steep)
