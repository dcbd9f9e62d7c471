"""Where the machine starts. That shows in the first samples, before an input has moved them."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from hilctl.estimation.bands import MEDIAN_OF_UNIT_NOISE
from hilctl.estimation.tuning import BAND, NEGLIGIBLE, SIGNIFICANT
from hilctl.lifted.response_map import ResponseMap
from hilctl.lifted.state_map import StateMap
from hilctl.lifted.trial_map import TrialMap
from hilctl.signals.signal import Array

# The fewest pairs of trials that tell a start from a noise which is not white.
FEWEST_PAIRS = 3
_MOST = 4  # shapes for each output
_LONGEST = 4096  # samples of a shape, after which it holds its value
_RANK = 1e-6  # the least singular value that counts, over the largest
# The share of a trial that is its opening.
_OPENING = 1 / 32
# A step may move the opening so many times as far as predicted, and twice as soon.
_MISMATCH = 4.0
# A change is an offset if the rest of the trial has over this share of it too.
_LASTING = 0.5
# How often chance may make starts that scatter about the reference seem to lie beside it.
_FALSE_MEAN = 0.001


@dataclass(frozen=True)
class Opening:
    """What the trials of one output show of their starts.

    `first_errors` are those of the first sample, as (trials,). `reach` is (trials, opening): the
    most that each step may have moved each of the first samples. `pairs` marks the trials that can
    be compared with their parents.
    """

    first_errors: Array
    reach: Array
    pairs: Array
    white: float

    @classmethod
    def of(cls, errors: Array, steps: Array, pairs: Array, white: float) -> "Opening":
        """`errors` and the sizes of the predicted `steps` are (trials, samples)."""
        samples = errors.shape[1]
        length = max(BAND, int(_OPENING * samples))
        so_far = np.maximum.accumulate(steps, axis=1)
        # The model's dead time may be too long, so only the first sample relies on it.
        onsets = np.argmax(so_far > _RANK * so_far[:, -1:], axis=1)
        horizons = np.minimum(onsets[:, None] + 2 * np.arange(length), samples - 1)
        reach = _MISMATCH * np.take_along_axis(so_far, horizons, axis=1)
        reach[:, 0] = steps[:, 0]
        return cls(errors[:, 0], reach, pairs, white)

    def varies(self, changes: Array, innovations: Array) -> bool:
        """Whether any of the first samples changes by itself, as with a start at another speed.

        The measured `changes` of the error and the `innovations` are (trials, samples).
        """
        return bool(self._changes_alone(changes, innovations).any())

    def is_displaced(self, changes: Array, innovations: Array) -> bool:
        """Whether the very first does, and the rest of the trial does not move along with it."""
        if not self._changes_alone(changes, innovations)[0]:
            return False
        first = changes[self.pairs, 0]
        lasting = np.median(innovations[self.pairs], axis=1)
        return bool(np.median(np.abs(first - lasting) - _LASTING * np.abs(first)) > 0)

    def displacements(self) -> Array:
        """The part of each first error that does not repeat, as (trials,).

        Their mean is chance too, unless Student's t-test says otherwise. To learn it would take a
        sharp peak of the input.
        """
        errors = self.first_errors
        critical = special.stdtrit(len(errors) - 1, 1 - _FALSE_MEAN)
        margin = critical * np.std(errors, ddof=1) / np.sqrt(len(errors))
        return errors - errors.mean() if abs(errors.mean()) > margin else errors

    def _changes_alone(self, changes: Array, innovations: Array) -> Array:
        """For each sample of the opening, whether noise and the steps fail to explain its changes.

        It takes two trials that show it, or the only one.
        """
        length = self.reach.shape[1]
        if not self.pairs.any():
            return np.full(length, False)
        noise = max(2 * self.white, self._coloured(innovations[self.pairs]))
        explained = SIGNIFICANT**2 * noise + self.reach[self.pairs] ** 2
        # A step that has no effect makes an innovation too, and one that works makes a change.
        shows = np.minimum(changes**2, innovations**2)[self.pairs, :length] > explained
        return shows.sum(axis=0) >= min(len(shows), 2)

    def _coloured(self, innovations: Array) -> float:
        """The variance of the (pairs, samples), from how they change over the opening's length.

        A hum or a filtered noise moves the first sample no more than it moves within a trial. The
        first few innovations hold the model's error too, so they alone show nothing.
        """
        if len(innovations) < FEWEST_PAIRS:
            return 0.0
        lag = self.reach.shape[1]
        within = np.median(np.abs(innovations[:, lag:] - innovations[:, :-lag]), axis=1)
        typical = np.quantile(within, 0.5, method="lower")
        return float(typical / MEDIAN_OF_UNIT_NOISE) ** 2 / 2


def initial_responses(model: TrialMap) -> list[Array]:
    """For each output, the few shapes that span most of what an initial state can do to it.

    They are the leading singular vectors of its free responses, as (shapes, samples).
    """
    samples = model.task.samples
    if isinstance(model, StateMap):
        system = model.jacobian_at_rest()
        responses = _observability(system.a[0], system.c[0], samples).transpose(1, 2, 0)
        return [_leading(_of_unit_peak(each), samples) for each in responses]
    if isinstance(model, ResponseMap) and not model.task.horizon.periodic:
        impulses = model.convolution.response.transpose(1, 2, 0)
        return [_leading(_tails(_of_unit_peak(each)), samples) for each in impulses]
    return [np.zeros((0, samples))] * model.model.outputs


def from_rest(shapes: Array) -> Array:
    """The least sum of these (shapes, samples) that begins at 1 with no speed, as (samples,)."""
    return np.linalg.lstsq(shapes[:, :2].T, np.ones(2))[0] @ shapes


def _of_unit_peak(responses: Array) -> Array:
    """States and inputs have units of their own, so each row is scaled to a peak of 1."""
    peaks = np.abs(responses).max(axis=1, keepdims=True)
    return responses / np.where(peaks > 0, peaks, 1)


def _leading(responses: Array, samples: int) -> Array:
    _, singular_values, shapes = linalg.svd(responses, full_matrices=False)
    shapes = shapes[singular_values > _RANK * singular_values[0]][:_MOST]
    return np.pad(shapes, ((0, 0), (0, samples - shapes.shape[1])), mode="edge")


def _tails(impulses: Array) -> Array:
    """What impulses before the trial leave in it: the free responses of a model with no states.

    From (inputs, lags) to (responses, samples). They are rows of the Hankel matrix, from past the
    dead time, and further and further apart.
    """
    lags = impulses.shape[1]
    ages = 2 ** np.arange(max(lags // 4, 1).bit_length())
    onsets = np.argmax(np.abs(impulses) > NEGLIGIBLE, axis=1)
    t = np.arange(min(lags, _LONGEST))
    return np.vstack(
        [
            impulse[np.minimum(onset + ages[:, None] + t, lags - 1)]
            for impulse, onset in zip(impulses, onsets, strict=True)
        ]
    )


def _observability(a: Array, c: Array, samples: int) -> Array:
    """C Aᵏ for each sample k, as (samples, outputs, states), by repeated squaring.

    It ends early in a very long trial. What overflows, as an unstable mode may, is set to 0.
    """
    rows = c[None]
    a_power = a
    with np.errstate(all="ignore"):
        while len(rows) < min(samples, _LONGEST):
            rows = np.concatenate([rows, rows @ a_power])
            a_power = a_power @ a_power
    return np.nan_to_num(rows[:samples], posinf=0, neginf=0)
