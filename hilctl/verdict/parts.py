"""The latest error, split into what repeats from trial to trial and what does not."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hilctl.signals.metrics import rms
from hilctl.signals.signal import Array, Signal
from hilctl.verdict.course import Course, Played
from hilctl.verdict.noise import rounding, sensor_noise
from hilctl.verdict.response import unexplained

_ALIKE = 2.0  # a trial with so many times the usual error was disturbed, or is from earlier on
_DISTURBED = 10.0  # the same, where a varying start makes the errors differ widely
_FEWEST = 4  # trials, from which to tell slow noise from learning
_LEVEL = 1.4  # the most that the error may fall over those
_BY_INPUT = 0.2  # if no more of the variation is unexplained, the law itself causes it
_STRETCHES = 10
_EVEN = 2.0  # the most that steady noise differs from one stretch of the trial to another
_BUILDING_UP = 1.5  # a disturbance may have had less time to act in the rest before the move
_CLEAR = 3.0  # times the sensor's noise
_SHAPE = 0.8  # of the variation's power, which a shift in time or an offset must explain
_LONG = 64  # samples, with which one trial's error is known closely enough
# The most that the error, and its part that repeats, may be over the noise that is vouched for.
_MOST_ERROR, _MOST_REPEATING = 2.3, 1.5
ROUNDING = 1e-9  # of the task, under which an error is only that of the arithmetic
WELL_UNDER = 0.1  # of the task, for the noise


@dataclass(frozen=True, eq=False)
class Parts:
    """Each array has an RMS value for each output.

    `varies` is all that does not repeat. Friction and a restless law add to that, so it is no
    measure of what can be reached. `noise` is its part that is known to be beyond any input:
    the `sensor`'s, a disturbance that is there all the time, and the trigger's jitter.
    """

    alike: list[Played]
    error: Array
    repeats: Array
    varies: Array
    sensor: Array
    noise: Array
    # The standard deviation of the shift in time, in seconds, if that is most of what varies.
    jitter: float
    is_exact: Array
    start_varies: Array

    @property
    def is_at_noise(self) -> Array:
        is_under = self.repeats <= np.minimum(self.varies, _MOST_REPEATING * self.noise)
        return self.is_exact | (is_under & (self.error <= _MOST_ERROR * self.noise))


def split(course: Course) -> Parts:
    outputs = [trial.y for trial in course.recent[-2:]]
    error = course.rms_errors(course.latest)
    sensor = noise = sensor_noise(course.task.plant_reference, outputs)
    alike, jitter, start_varies = _alike(course), 0.0, np.zeros(len(error), bool)
    # One trial shows only that the error beyond the sensor's noise may repeat.
    repeats, varies = _less(error, sensor), np.minimum(sensor, error)
    is_plain = (repeats <= sensor) & (len(course.counted(course.latest.y)) >= _LONG)
    if len(alike) > 1:
        errors = np.array([course.counted(course.error(trial)) for trial in alike])
        mean, count = errors.mean(axis=0), len(alike)
        spread = rms(np.vstack(list(errors - mean))) * np.sqrt(count / (count - 1))
        # This is the mean product of two trials' errors. A sensor's rounding is no input's fault.
        common = _less(_less(rms(mean), spread / np.sqrt(count)), rounding(outputs))
        repeats = np.where(is_plain, np.minimum(repeats, common), common)
        varies = np.where(is_plain, varies, spread)
        start_varies = _start_varies(course, alike, sensor)
        if _is_level(course, alike) and (is_unforced := _is_unforced(course, alike)).any():
            jitter = _jitter(course, errors - mean)
            steady = spread if jitter else np.minimum(spread, _steady(course, alike, sensor))
            noise = np.where(is_unforced & ~start_varies, np.maximum(sensor, steady), sensor)
    elif course.task.points is not None:
        repeats = np.where(is_plain, repeats, error)  # a few values may be small by chance
    is_exact = error <= ROUNDING * course.spans
    varies = np.maximum(varies, sensor)
    return Parts(alike, error, repeats, varies, sensor, noise, jitter, is_exact, start_varies)


def _less(whole: Array, part: Array) -> Array:
    """The RMS that is left without an independent part."""
    return np.sqrt(np.maximum(whole - part, 0)) * np.sqrt(whole + part)


def _alike(course: Course, factor: float = _ALIKE) -> list[Played]:
    """The recent trials whose errors are no larger than is now usual, and the latest."""
    errors = np.array([course.rms_errors(trial) for trial in course.recent])
    usual = np.maximum(np.quantile(errors[-3:], 0.5, axis=0, method="lower"), errors[-1])
    is_alike = np.all(errors <= factor * usual, axis=1)
    return [trial for trial, keep in zip(course.recent, is_alike, strict=True) if keep]


def _is_level(course: Course, trials: list[Played]) -> bool:
    """Whether the error has stopped falling."""
    if len(trials) < _FEWEST:
        return False
    errors = np.array([course.rms_errors(trial) for trial in trials])
    half = len(trials) // 2
    is_falling = np.all(np.diff(errors, axis=0) < 0, axis=0)
    return not np.any(is_falling & (rms(errors[:half]) > _LEVEL * rms(errors[-half:])))


def _is_unforced(course: Course, trials: list[Played]) -> Array:
    """(outputs,): whether each varies for another reason than the changes of the input."""
    inputs = np.diff([trial.u for trial in trials], axis=0)
    outputs = np.diff([trial.y for trial in trials], axis=0)
    changes, _, count = inputs.shape
    causes = [inputs]
    if changes <= count:
        # So many inputs together would explain anything. Only the estimate has a model of them.
        if course.is_estimated_to_repeat:
            return np.zeros(outputs.shape[2], bool)
        causes = np.split(inputs, count, axis=2)
    left = partial(unexplained, periodic=course.task.horizon.periodic)
    each_output = np.split(outputs, outputs.shape[2], axis=2)
    return np.array([min(left(list(u), list(y)) for u in causes) > _BY_INPUT for y in each_output])


def _deviations(trials: list[Played]) -> Array:
    """(trials, samples, outputs), scaled so that their RMS is a standard deviation."""
    outputs = np.array([trial.y for trial in trials])
    return (outputs - outputs.mean(axis=0)) * np.sqrt(len(trials) / (len(trials) - 1))


def _spread(deviations: Array) -> Array:
    return rms(deviations.reshape(-1, deviations.shape[2]))


def _by_stretch(deviations: Array) -> Array:
    count = min(_STRETCHES, deviations.shape[1])
    return np.array([_spread(each) for each in np.array_split(deviations, count, axis=1)])


def _steady(course: Course, trials: list[Played], sensor: Array) -> Array:
    """What varies even in the quiet stretches of the trial, and before anything has moved."""
    task, deviations = course.task, _deviations(trials)
    if task.points is not None:  # what lies between them is free
        return _spread(np.array([course.counted(each) for each in deviations]))
    steady = np.quantile(_by_stretch(deviations), 0.1, axis=0)
    if task.horizon.periodic:
        return steady
    reference = task.plant_reference
    rest = np.argmax(np.any(reference != reference[0], axis=1))
    lead = max(int(rest), len(reference) // (2 * _STRETCHES), 1)
    beyond_sensor = np.maximum(_spread(deviations[:, :lead]) - sensor, 0)
    return np.minimum(steady, sensor + _BUILDING_UP * beyond_sensor)


def _start_varies(course: Course, alike: list[Played], sensor: Array) -> Array:
    """A hum moves the first sample too, but no more than any other, and it leaves no offset."""
    is_level = len(alike) >= _FEWEST
    trials = alike if is_level else _alike(course, _DISTURBED)
    if course.task.horizon.periodic or len(trials) < _FEWEST:
        return np.zeros(len(sensor), bool)
    deviations = _deviations(trials)
    stretches, offsets = _by_stretch(deviations), _spread(deviations.mean(axis=1, keepdims=True))
    is_uneven = stretches.max(axis=0) > _EVEN * stretches.min(axis=0)
    if not is_level:  # then learning makes it uneven too, but where the machine moves
        is_uneven &= stretches[0] >= np.median(stretches, axis=0)
    is_offset = offsets > np.sqrt(_SHAPE) * _spread(deviations)
    return (_spread(deviations[:, :1]) > _CLEAR * sensor) & (is_uneven | is_offset)


def _jitter(course: Course, deviations: Array) -> float:
    """A shift in time adds an error that has the shape of the reference's slope."""
    task = course.task
    if task.points is not None:
        return 0.0
    slope: Signal = task.horizon.slope(task.plant_reference) / task.sizes
    scaled, power = deviations / task.sizes, np.sum(slope**2)
    if not power:
        return 0.0
    shifts = np.tensordot(scaled, slope) / power
    is_shift = power * np.sum(shifts**2) > _SHAPE * np.sum(scaled**2)
    # A change of the machine's gain can have that shape too, but it does not go to and fro.
    turns = np.count_nonzero(np.diff(np.diff(shifts) > 0))
    is_shift = is_shift and turns >= 2
    return float(np.std(shifts, ddof=1)) * task.plant_ts if is_shift else 0.0
