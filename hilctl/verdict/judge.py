"""The one verdict on a run. docs/troubleshooting.md has the topics and their order."""

from dataclasses import replace

import numpy as np

from hilctl.finding import Finding
from hilctl.signals.quantities import quantity
from hilctl.signals.signal import Array
from hilctl.verdict import timing
from hilctl.verdict.course import Course
from hilctl.verdict.limit import halted_by_limit, limit
from hilctl.verdict.parts import WELL_UNDER, Parts, split
from hilctl.verdict.scale import is_silent, scale
from hilctl.verdict.start import start
from hilctl.verdict.trend import Trend, trend
from hilctl.verdict.words import MOST_NAMED, by_channel, listed, place, remaining, sentence

_MORE = "Run more trials."


def judge(course: Course) -> Finding:
    if not course.recent:
        none = "Every trial is discarded, or only a probe" if course.trials else "No trial has run"
        found = halted_by_limit(course) or Finding(
            "learning", f"{none}, so it is too early to tell.", False
        )
        return replace(found, values={"trial": None, "rms_errors": None} | found.values)
    # A diverging run may overflow, and then no comparison holds.
    with np.errstate(all="ignore"):
        parts = split(course)
        found = _finding(course, parts)
    values = {"trial": course.latest.number, "rms_errors": parts.error.tolist()}
    return replace(found, values=values | found.values)


def _finding(course: Course, parts: Parts) -> Finding:
    is_clear = parts.is_exact | (parts.varies < WELL_UNDER * course.spans)
    outputs = np.flatnonzero(~(parts.is_at_noise & is_clear))
    if not len(outputs):
        if course.halt and course.halt.cause == "breach" and (found := halted_by_limit(course)):
            return found
        return _converged(course, parts)
    # From here on, only the outputs that are not done are spoken of, the worst first.
    outputs = _worst_first(course, parts, outputs)
    going = trend(course, outputs)
    is_stuck = going in (Trend.LEVEL, Trend.CREEPING)
    if found := scale(course, parts, outputs, is_stuck=is_stuck):
        return found
    if found := timing.stale(course) or timing.other_rate(course):
        return found
    if going is Trend.FALLING or len(course.recent) == 1:
        return (
            halted_by_limit(course)
            or _unanswered(course, parts, outputs)
            or _learning(course, outputs, going)
        )
    if text := timing.wrong_sign(course, outputs):
        return Finding("diverged", f"{text} {remaining(course, outputs)}", False)
    return (
        _cause(course, parts, outputs, going)
        or _unanswered(course, parts, outputs)
        or _no_cause(course, parts, outputs, going)
    )


def _worst_first(course: Course, parts: Parts, outputs: Array) -> Array:
    return outputs[np.argsort(-(parts.error / course.task.sizes)[outputs])]


def _cause(course: Course, parts: Parts, outputs: Array, going: Trend) -> Finding | None:
    if going is Trend.JUMPED:
        return start(course, parts, outputs) or halted_by_limit(course)
    has_failed = going in (Trend.LEVEL, Trend.RISING) or course.halt is not None
    return (
        (timing.mistimed(course, outputs) if has_failed else None)
        or timing.jittering(course, parts, outputs)
        or start(course, parts, outputs)
        or halted_by_limit(course)
        # A run that diverges ends at a limit, which is then no cause.
        or (limit(course, outputs) if going is not Trend.RISING else None)
    )


def _converged(course: Course, parts: Parts) -> Finding:
    outputs = np.arange(len(parts.error))
    if len(outputs) > MOST_NAMED:
        outputs = _worst_first(course, parts, outputs)
    if parts.is_exact.all():
        text = f"The error is down to rounding. {remaining(course, outputs)}"
    else:
        now = remaining(course, outputs)
        text = f"The error is down to the noise. {now} More trials will gain little."
    if parts.jitter:
        shift = quantity(parts.jitter, "s", 2)
        text += f" Most of that noise is a shift in time, of about {shift} from trial to trial."
    return Finding("converged", f"{text} Export the best trial's input.")


def _learning(course: Course, outputs: Array, going: Trend) -> Finding:
    latest = course.latest
    now = remaining(course, outputs)
    if course.halt and course.halt.cause == "unsolved":  # so more trials are no advice
        why = sentence(course.halt.reason, capital=False)
        return Finding("stalled", f"There is no next input, as {why} {now}", False)
    if going in (Trend.FALLING, Trend.CREEPING):
        first = by_channel(course, course.rms_errors(course.origin), outputs)
        pace = "" if going is Trend.FALLING else ", slowly"
        then = f"In trial {course.origin.number} it was {first}."
        text = f"The error is still falling{pace}. {now} {then}"
    elif going is Trend.JUMPED:
        text = (
            f"The error has jumped, and by trial {latest.number} it is too early to tell whether "
            f"that was a disturbance or a change of the machine. {now}"
        )
    else:
        text = f"It is too early to tell. {now}"
    return Finding("learning", f"{text} {_MORE}", False)


def _unanswered(course: Course, parts: Parts, outputs: Array) -> Finding | None:
    """A first probe or a first step may be too small to show, so this waits for several."""
    silent = [course.output(i).name for i in outputs if is_silent(course, parts, i)]
    if not silent or course.trials < len(course.channels.inputs) + 3:
        return None
    text = (
        f"No change of the input has moved {listed(silent)} by more than the noise. "
        f"{remaining(course, outputs)} Check that the drive is on, and that the sensor is "
        "connected and within its range."
    )
    return Finding("stalled", text, False)


def _no_cause(course: Course, parts: Parts, outputs: Array, going: Trend) -> Finding:
    if going not in (Trend.LEVEL, Trend.RISING):
        return _learning(course, outputs, going)
    worst, now = outputs[0], remaining(course, outputs)
    where, channel = place(course, worst), course.output(worst)
    if going is Trend.RISING:
        best = course.best or course.origin
        then = by_channel(course, course.rms_errors(best), outputs)
        text = (
            f"The error has grown. {now} In trial {best.number} it was {then}. {where} Unless the "
            "machine is changing, improve the model there, or let the law take smaller steps."
        )
        return Finding("diverged", text, False)
    noise = channel.show(parts.noise[worst], 2)
    if parts.is_at_noise[worst]:
        span = channel.show(course.spans[worst], 2)
        advice = f"That is noise, but it is not well under the task's {span}. Use a quieter sensor."
    elif course.law == "repeat":
        advice = 'The law "repeat" learns nothing, so choose another to remove it.'
    elif len(parts.alike) > 1 and parts.varies[worst] > parts.repeats[worst]:
        advice = (
            f"It changes from trial to trial, by more than the noise of {noise}. Look for "
            "friction, play or a disturbance there, or let the law take smaller steps."
        )
    else:
        advice = (
            f"It repeats, and the noise is only {noise}. Smooth the reference there, or check "
            "that the model, the law's filter and the inputs let the machine follow it."
        )
    return Finding("stalled", f"The error has stopped falling. {now} {where} {advice}", False)
