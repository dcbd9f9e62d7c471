"""The error of the trials in a window, parted into what repeats and what does not."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hilctl.estimation.bands import power
from hilctl.estimation.evidence import Evidence
from hilctl.estimation.nuisance import Nuisance
from hilctl.estimation.output import Output
from hilctl.estimation.smoother import Lineage
from hilctl.estimation.start import Opening
from hilctl.knowledge.correction import Correction
from hilctl.signals.signal import Array, Signal

# The most trials from one in the window to the next, for which the two are still related.
_LONGEST_GAP = 2


@dataclass(frozen=True)
class Repeating:
    """The posterior mean of the repeating error, as (samples, outputs), and the variances about
    it, as (outputs,), averaged over the samples."""

    error: Signal
    variances: Array

    @property
    def variance(self) -> float:
        return float(np.mean(self.variances))

    @property
    def powers(self) -> Array:
        """The expected mean square of each output."""
        return np.mean(self.error**2, axis=0) + self.variances

    @property
    def power(self) -> float:
        """The expected mean square."""
        return power(self.error) + self.variance


class Posterior:
    """For the trials `numbers`, of which those before `changed` had another machine.

    Each output has the variance of its `white` noise, that of the sensor's `rounding`, which is
    part of it, and its `candidates` for nuisances.
    """

    def __init__(
        self,
        evidence: Evidence,
        correction: Correction,
        numbers: Sequence[int],
        changed: int,
        white: Array,
        rounding: Array,
        candidates: Sequence[Sequence[Nuisance]],
    ) -> None:
        self.numbers = list(numbers)
        self._evidence = evidence
        self._repeating: dict[tuple[int, bool], Repeating] = {}
        lineage = _lineage(evidence, self.numbers, changed)
        steps, innovations = _steps_and_innovations(evidence, correction, self.numbers, lineage)
        total_power = _total_power(steps)
        openings = _openings(evidence, self.numbers, lineage, steps, white)
        self.outputs = [
            Output(
                lineage,
                innovations[..., i],
                steps[..., i],
                total_power[:, i],
                white[i],
                rounding[i],
                openings[i],
                candidates[i],
                evidence.horizon,
            )
            for i in range(steps.shape[2])
        ]
        self.noise_power = float(np.mean([output.noise_power for output in self.outputs]))
        self.masking_power = float(np.mean([output.masking_power for output in self.outputs]))

    def repeating(self, number: int, *, ahead: bool = False) -> Repeating:
        """A trial's repeating error, or with `ahead` that which its input would have next time."""
        if (number, ahead) not in self._repeating:
            self._repeating[number, ahead] = self._smoothed(number, ahead)
        return self._repeating[number, ahead]

    def _smoothed(self, number: int, ahead: bool) -> Repeating:
        index = self.numbers.index(number)
        errors = self._evidence.error(number)
        means = []
        variances = []
        for output, error in zip(self.outputs, errors.T, strict=True):
            mean, variance = output.repeating(index, error, ahead=ahead)
            means.append(mean)
            variances.append(variance)
        return Repeating(np.column_stack(means), np.array(variances))

    def reported(self, number: int) -> Repeating:
        """The same mean, with variances that allow for a drift which is too weak to be detected."""
        index = self.numbers.index(number)
        variances = [output.miss(index) for output in self.outputs]
        return Repeating(self.repeating(number).error, np.array(variances))


def _lineage(evidence: Evidence, numbers: list[int], changed: int) -> Lineage:
    """Give each trial a parent, from the same side of the machine's change if there is one."""
    parents = [-1]
    is_first_after_change = [False]
    for index, number in enumerate(numbers[1:], start=1):
        earlier = numbers[:index]
        same_machine = [n for n in earlier if (n >= changed) == (number >= changed)]
        parent = evidence.parent(number, same_machine or earlier)
        parents.append(numbers.index(parent))
        is_first_after_change.append(not same_machine)
    # After a long gap, the machine and the model's error may be anything.
    gaps = np.diff(numbers, prepend=numbers[0])
    is_unrelated = np.array(is_first_after_change) | (gaps > _LONGEST_GAP)
    times = np.cumsum(np.minimum(gaps, _LONGEST_GAP))
    return Lineage(times, np.array(parents), is_unrelated.astype(float))


def _steps_and_innovations(
    evidence: Evidence, correction: Correction, numbers: list[int], lineage: Lineage
) -> tuple[Array, Array]:
    """The output's predicted change from each trial's parent, and what the error did besides.

    Both are (trials, samples, outputs). Nothing predicts the first trial, so its innovation is its
    whole error.
    """
    first_error = evidence.error(numbers[0])
    steps = np.zeros((len(numbers), *first_error.shape))
    innovations = np.zeros_like(steps)
    innovations[0] = first_error
    for index, parent in enumerate(lineage.parents[1:], start=1):
        step = evidence.step(numbers[parent], numbers[index])
        steps[index] = correction(step.expected)
        innovations[index] = steps[index] - step.measured
    return steps, innovations


def _openings(
    evidence: Evidence, numbers: list[int], lineage: Lineage, steps: Array, white: Array
) -> list[Opening]:
    """For each output. The corrected `steps` are (trials, samples, outputs)."""
    errors = np.array([evidence.error(n) for n in numbers])
    expected = np.array([evidence.expected(n) for n in numbers])
    # Either the model or its correction may be the one that is wrong.
    sizes = np.maximum(np.abs(steps), np.abs(expected - expected[lineage.parents]))
    pairs = (lineage.parents >= 0) & (lineage.changes == 0)
    return [Opening.of(errors[..., i], sizes[..., i], pairs, white[i]) for i in range(len(white))]


def _total_power(steps: Array) -> Array:
    """Each step's power in all outputs together, in the unit of each, as (trials, outputs).

    Outputs have units of their own, so a power counts as a share of that output's largest.
    """
    powers = np.mean(steps**2, axis=1)
    largest = powers.max(axis=0)
    shares = powers / np.where(largest > 0, largest, 1.0)
    return np.outer(np.sum(shares, axis=1), largest)
