"""The verdict `scale`: the task and the machine differ in size, as after a slip of units."""

import numpy as np

from hilctl.finding import Finding
from hilctl.signals.metrics import rms
from hilctl.signals.signal import Array
from hilctl.verdict.course import Course
from hilctl.verdict.limit import blocking, values_of
from hilctl.verdict.parts import WELL_UNDER, Parts
from hilctl.verdict.response import correlation

# A limit may well cost a factor of 10. Degrees for radians are 57, and millimetres 1,000.
_FAR = 30.0
_HEARD = 3.0  # times the noise, by which an output must change to count as an answer
_COPY = 0.9  # the correlation of a step's effect with its aim, if only its size is wrong
_GAINED = 0.9  # the share of the first error, under which a run has begun to learn
_ADVICE = "Check the units of the reference, the measurement and the model: hilctl takes SI units."


def scale(course: Course, parts: Parts, outputs: Array, *, is_stuck: bool) -> Finding | None:
    for index in outputs:
        text = (
            _too_large(course, index)
            or _overshot(course, index)
            or _lost(course, parts, index)
            or _dwarfed(course, parts, index)
        )
        if text:
            return Finding("scale", f"{text} {_ADVICE}", False)
    for index in outputs:
        if found := _beyond_reach(course, parts, index, is_stuck):
            return found
    return _far_beyond_limit(course)


def is_silent(course: Course, parts: Parts, index: int) -> bool:
    """Whether the input has changed, and this output has not."""
    trials = [*course.early, *course.recent]
    if not _has_changed_input(course):
        return False
    changes = [rms(trial.y - course.origin.y)[index] for trial in trials]
    return bool(max(changes) <= _HEARD * parts.sensor[index])


def _has_changed_input(course: Course) -> bool:
    trials = [*course.early, *course.recent]
    return not all(np.array_equal(trial.u, course.origin.u) for trial in trials)


def _too_large(course: Course, index: int) -> str | None:
    """In every trial, or a run that merely diverges would count."""
    channel, asked = course.output(index), np.abs(course.task.plant_reference[:, index]).max()
    peak = min(np.abs(trial.y[:, index]).max() for trial in [course.origin, *course.recent])
    if not asked or peak < _FAR * asked:
        return None
    return (
        f"{channel.name} reaches {channel.show(peak)} or more in every trial, which is "
        f"{_times(peak / asked)} times the reference's {channel.show(asked)}."
    )


def _overshot(course: Course, index: int) -> str | None:
    """The first step did what it aimed at, but many times over, and nothing has been gained."""
    if (step := course.first_step) is None:
        return None
    first, second = step
    if course.rms_errors(course.latest)[index] < _GAINED * course.rms_errors(first)[index]:
        return None
    aim = course.counted(course.error(first))[:, index]
    effect = course.counted(second.y - first.y)[:, index]
    asked, moved = np.abs(aim).max(), np.abs(effect).max()
    if moved < _FAR * asked or correlation(aim, effect) < _COPY:
        return None
    channel = course.output(index)
    return (
        f"In trial {second.number}, {channel.name} moved by {channel.show(moved)}, which is "
        f"{_times(moved / asked)} times the {channel.show(asked)} that it had to."
    )


def _dwarfed(course: Course, parts: Parts, index: int) -> str | None:
    """The move is hardly over the noise, on a machine that has been seen to go far further."""
    channel, move = course.output(index), np.ptp(course.task.plant_reference[:, index])
    moved = max(np.ptp(trial.y[:, index]) for trial in [course.origin, *course.early])
    if not 0 < WELL_UNDER * move < parts.sensor[index] or moved < _FAR * move:
        return None
    return (
        f"The reference moves {channel.name} by {channel.show(move)}, which is hardly more than "
        f"the sensor's noise of {channel.show(parts.sensor[index], 2)} RMS, and "
        f"{_times(moved / move)} times less than an early trial has moved it."
    )


def _lost(course: Course, parts: Parts, index: int) -> str | None:
    channel, move = course.output(index), np.ptp(course.task.plant_reference[:, index])
    if not 0 < move < parts.sensor[index]:
        return None
    return (
        f"The reference moves {channel.name} by {channel.show(move)}, which is less than the "
        f"sensor's noise of {channel.show(parts.sensor[index], 2)} RMS."
    )


def _beyond_reach(course: Course, parts: Parts, index: int, is_stuck: bool) -> Finding | None:
    halt, first = course.halt, course.origin.y[:, index]
    is_blocked = halt is not None and halt.y is not None
    has_tried = is_stuck and _has_changed_input(course) and not is_silent(course, parts, index)
    if not (has_tried or is_blocked):
        return None
    reach = max(np.abs(trial.y[:, index] - first).max() for trial in course.recent)
    if halt and halt.y is not None:
        reach = max(reach, np.ptp([*halt.y[:, index], first.min(), first.max()]))
    needed = np.abs(course.counted(course.error(course.origin))[:, index]).max()
    contact, channel = blocking(course), course.output(index)
    # With no limit in the way, a small gain alone would make the steps small.
    if not 0 < _FAR * reach < needed or (contact is None and 10 * _FAR * reach > needed):
        return None
    moves = "is predicted to move" if is_blocked else "has moved"
    text = (
        f"The reference asks {channel.name} to move by {channel.show(needed)}, but it {moves} by "
        f"only {channel.show(reach, 2)}, which is {_times(needed / reach)} times less"
    )
    if contact is None:
        return Finding("scale", f"{text}. {_ADVICE}", False)
    text += f", with {contact.channel.name} {contact}."
    return Finding("scale", f"{text} {_ADVICE}", False, values_of(contact))


def _far_beyond_limit(course: Course) -> Finding | None:
    """A law that does not keep the limits shows how much the task would take."""
    halt = course.halt
    if halt is None or halt.cause != "refused" or halt.u is None or len(course.recent) > 1:
        return None
    ranges = course.task.plant_limits.inputs.T
    for channel, values, (low, high) in zip(course.channels.inputs, halt.u.T, ranges, strict=True):
        peak, allowed = np.abs(values).max(), max(abs(low), abs(high))
        if 0 < _FAR * allowed < peak:
            text = (
                f"The task would take {channel.show(peak)} of {channel.name}, which is "
                f"{_times(peak / allowed)} times what the limits allow."
            )
            return Finding("scale", f"{text} {_ADVICE}", False)
    return None


def _times(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):,.0f}"
