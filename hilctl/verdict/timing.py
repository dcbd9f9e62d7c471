"""The verdict `timing`, and a wrong sign: the output answers the input, but not as it should."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from hilctl.finding import Finding
from hilctl.signals.quantities import quantity
from hilctl.signals.signal import Array, Signal
from hilctl.verdict.contact import Contact, contacts
from hilctl.verdict.course import Course, Played
from hilctl.verdict.parts import Parts
from hilctl.verdict.response import correlation, unexplained
from hilctl.verdict.words import listed

_FITS = 0.1  # the share of the power that an explanation may leave
_BETTER = 5.0  # how many times more the plain one must leave
_OPPOSED = -0.7  # the correlation of what a step did with what it should have done
_MOST_SAMPLES = 2000  # on which shifts and rates are tried
_FEWEST_SAMPLES = 32  # under which some rate would fit by chance
_GRID = 61
_OCTAVES = 3.5  # by which a rate may be off
_LINEAR = 0.01  # with no more of the power unexplained, no other rate is looked for
_LEAST_SHIFT = 1.5  # samples
_LEAST_STRETCH = 0.02
_HARMLESS = 0.7  # the correlation of an error with itself at the wrong times, if it can be learned


def stale(course: Course) -> Finding | None:
    """Whether each change of the output belongs to the input's change of one trial earlier."""
    for trials in (course.early, course.recent):
        is_unbroken = all(b.number == a.number + 1 for a, b in pairwise(trials))
        if len(trials) > 3 and is_unbroken and _lags(course, trials):
            text = (
                "Each output answers the input of the trial before it. Check that the script "
                "saves a new capture after it has played the input, and not the previous one. "
                "Then begin a new run, since these trials are paired wrongly."
            )
            return Finding("timing", text, False)
    return None


def other_rate(course: Course) -> Finding | None:
    """Whether the probes' effects are those of a linear machine only on another time axis."""
    task, trials = course.task, course.early
    if not course.probes or task.horizon.periodic or len(trials) < 4:
        return None
    # The start of a trial depends on nothing later, so it will do.
    inputs = [(trial.u - trials[0].u)[:_MOST_SAMPLES] for trial in trials[1:]]
    outputs = [(trial.y - trials[0].y)[:_MOST_SAMPLES] for trial in trials[1:]]
    sizes = [np.abs(change).max() or np.inf for change in inputs]
    inputs = [change / size for change, size in zip(inputs, sizes, strict=True)]
    outputs = [change / size for change, size in zip(outputs, sizes, strict=True)]

    def left(octaves: float) -> float:
        slowed = [_slowed(change, 2**octaves) for change in outputs]
        if (samples := len(slowed[0])) < _FEWEST_SAMPLES:
            return 1.0
        return unexplained([change[:samples] for change in inputs], slowed, periodic=False)

    plain = left(0.0)
    if plain < _LINEAR:
        return None
    octaves, by_rate = _least(left, _OCTAVES)
    if by_rate > min(_FITS, plain / _BETTER) or abs(2**octaves - 1) < _LEAST_STRETCH:
        return None
    name = listed(channel.name for channel in course.channels.outputs[:3])
    return Finding("timing", _rate_text(course, name, 2**octaves, "its input"), False)


def wrong_sign(course: Course, outputs: Array) -> str | None:
    if (step := course.first_step) is None:
        return None
    for index in outputs:
        before, after = (course.counted(course.error(trial))[:, index] for trial in step)
        if course.rms_errors(course.latest)[index] < course.rms_errors(step[0])[index]:
            continue
        # A step that is merely too large goes the right way, and too far.
        if correlation(before, before - after) < _OPPOSED:
            return (
                f"The sign is wrong: in trial {step[1].number}, {course.output(index).name} moved "
                "away from the reference where the law meant it to move closer. Check the sign "
                "of the model or of the law's gain, and the wiring of the drive and the sensor."
            )
    return None


def mistimed(course: Course, outputs: Array) -> Finding | None:
    """A law's first step aims to add the first error to the output. Here it added that error at
    other times."""
    task, step = course.task, course.first_step
    if step is None or task.points is not None:
        return None
    parent, child = step
    # A limit makes an answer late too, and a run that went on to learn has overcome the shift.
    is_limited = any(each.share > 0.05 for each in _new_contacts(course, parent, child))
    first, latest = (course.relative_error(each, outputs) for each in (parent, course.latest))
    if is_limited or latest < 0.2 * first:
        return None
    wanted = (course.error(parent) / task.sizes)[:, outputs]
    got = ((child.y - parent.y) / task.sizes)[:, outputs]
    rest = (course.error(course.latest) / task.sizes)[:, outputs]
    name = listed(course.output(index).name for index in outputs[:3])
    text = _warp(course, wanted, got, rest, name)
    return Finding("timing", text, False) if text else None


def jittering(course: Course, parts: Parts, outputs: Array) -> Finding | None:
    if not parts.jitter or np.any(parts.repeats[outputs] > 3 * parts.varies[outputs]):
        return None
    text = (
        f"The output is shifted in time by about {quantity(parts.jitter, 's', 2)} from trial to "
        "trial, which no input can cancel. Start the recording and the input from one trigger."
    )
    return Finding("timing", text, False)


def _lags(course: Course, trials: list[Played]) -> bool:
    inputs = list(np.diff([trial.u for trial in trials], axis=0))
    outputs = list(np.diff([trial.y for trial in trials], axis=0))
    if trials[0].number == 0:  # nothing had changed before it
        inputs.insert(0, np.zeros_like(inputs[0]))
    else:
        del outputs[0]
    # Every step counts alike, however the run converges or diverges.
    sizes = [np.abs(step).max() for step in inputs]
    scales = [max(pair) or np.inf for pair in pairwise(sizes)]

    def left(steps: list[Signal]) -> float:
        scaled = [
            [s / scale for s, scale in zip(each, scales, strict=True)] for each in (steps, outputs)
        ]
        return unexplained(*scaled, periodic=course.task.horizon.periodic)

    if sum(size > 0 for size in sizes[:-1]) <= inputs[0].shape[1]:
        return False
    late, prompt = left(inputs[:-1]), left(inputs[1:])
    return late < _FITS < prompt and prompt > _BETTER * late


def _new_contacts(course: Course, parent: Played, child: Played) -> list[Contact]:
    def of(trial: Played) -> list[Contact]:
        return contacts(course.task, course.channels, trial.u, trial.y, trial.effort)

    old = {(each.limit, each.index) for each in of(parent)}
    return [each for each in of(child) if (each.limit, each.index) not in old]


def _warp(course: Course, wanted: Signal, got: Signal, rest: Signal, name: str) -> str | None:
    """The first step's aim and its effect, and the `rest` of the error in the latest trial."""
    task, samples = course.task, len(wanted)
    times = np.arange(0, samples, -(-samples // _MOST_SAMPLES))
    period = samples if task.horizon.periodic else None

    def at(signal: Signal, source: Array) -> Signal:
        index = np.rint(source).astype(int)
        return signal[index % period if period else np.clip(index, 0, samples - 1)]

    def left(source: Array) -> float:
        """The share of the answer that is not the error as it was at those samples."""
        return 1 - max(correlation(at(wanted, source), got[times]), 0) ** 2

    plain = left(times)
    shift, by_shift = _least(lambda shift: left(times - shift), 0.4 * samples)
    octaves, by_rate = _least(lambda octaves: left(times * 2**octaves), _OCTAVES)
    if min(by_shift, by_rate) > min(_FITS, plain / _BETTER):
        return None
    # Of a single move, a rate explains nearly as much as a shift. The shift is the likelier.
    if by_rate < by_shift / 2 and abs(2**octaves - 1) > _LEAST_STRETCH:
        return _rate_text(course, name, 2**octaves, "the law expects")
    # A model that is merely too slow or too fast looks shifted too. A shift keeps a law only from
    # an error that changes within that time.
    if abs(shift) < _LEAST_SHIFT or correlation(at(rest, times - shift), rest[times]) > _HARMLESS:
        return None
    side, mend = (
        ("later", "add it to model.delay") if shift > 0 else ("sooner", "shorten model.delay")
    )
    seconds = quantity(round(abs(shift)) * task.plant_ts, "s", 2)
    return (
        f"{name} answers about {seconds} {side} than the law "
        "expects. Check that the recording starts with the input. If the shift is the "
        f"machine's own, {mend}."
    )


def _rate_text(course: Course, name: str, factor: float, standard: str) -> str:
    ts = course.task.plant_ts
    period, seeming = quantity(ts, "s"), quantity(ts * factor, "s", 2)
    return (
        f"{name} runs {factor:.2g} times as fast as {standard}, as if its samples were {seeming} "
        f"apart and not {period}. Check that the input is played, and the output recorded, with "
        f"one sample every {period}."
    )


def _slowed(signal: Signal, factor: float) -> Signal:
    """Drawn out in time by that factor, and no longer than it was."""
    samples = np.arange(len(signal))
    times = samples[samples <= factor * samples[-1]] / factor
    return np.column_stack([np.interp(times, samples, channel) for channel in signal.T])


def _least(cost: Callable[[float], float], reach: float) -> tuple[float, float]:
    """Where within ±reach the cost is least, and that cost, from ever finer grids."""
    best = 0.0
    for _ in range(2):
        grid = best + np.linspace(-reach, reach, _GRID)
        best, reach = float(min(grid, key=cost)), 2 * reach / (_GRID - 1)
    return best, cost(best)
