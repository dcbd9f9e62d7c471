"""The error of the trials in a window, parted into what repeats and what does not."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hilctl.estimation import nuisance
from hilctl.estimation.bands import Bands, power
from hilctl.estimation.correction import Correction
from hilctl.estimation.evidence import Evidence
from hilctl.estimation.nuisance import Nuisance
from hilctl.estimation.smoother import Lineage, Smoother, Source
from hilctl.estimation.tuning import CLEARLY, SIGNIFICANT, WINDOW
from hilctl.signals.signal import Array, Signal
from hilctl.task.horizon import FINITE, Horizon

_LATELY = WINDOW // 3  # trials


@dataclass(frozen=True)
class Repeating:
    """The posterior mean, and the variance about it, averaged over samples and outputs."""

    error: Signal
    variance: float

    @property
    def power(self) -> float:
        return power(self.error) + self.variance


class Output:
    """One output's part of a posterior. Each array has a row for each trial.

    `steps` are the changes that the model predicts from each trial's parent, and `total_power`
    theirs in all outputs. With `candidates` it looks for nuisances, and for lines too.
    In a periodic trial the model's error is made of lines, so there none is taken for a hum.
    """

    def __init__(
        self,
        lineage: Lineage,
        innovations: Array,
        steps: Array,
        total_power: Array,
        white: float,
        candidates: Sequence[Nuisance] = (),
        horizon: Horizon = FINITE,
    ) -> None:
        self._lineage, self._white, self._horizon = lineage, white, horizon
        self._bands = bands = Bands.of(innovations.shape[1])
        self._measured = self._innovations = horizon.cosines(innovations.T)
        self._steps = horizon.cosines(steps.T)
        self._step_energy = np.sum(steps**2, axis=1)
        self._covariances = lineage.covariances(bands.mean(self._steps**2), total_power)
        # No step can cancel what is new in a trial, so that shows in the measured changes. Without
        # this bound, steps that fail would pass for noise.
        changes = bands.mean((self._measured - self._steps)[1:][-_LATELY:] ** 2)
        self._ceiling = white + CLEARLY * np.median(changes, axis=0) if len(changes) else np.inf
        # The nuisances that were found, and the size of each of their shapes in each trial.
        self.nuisances: list[Nuisance] = []
        self.sizes = np.zeros((len(steps), 0))
        self._shapes = np.zeros((0, innovations.shape[1]))
        self.smoother = self._fit(self._innovations)
        if len(steps) > 1 and candidates:
            lines = [] if horizon.periodic else nuisance.lines(innovations[1:][-_LATELY:])
            self._remove([*candidates, *lines])

    def repeating(self, index: int, error: Array, *, ahead: bool) -> tuple[Array, float]:
        change, variance = self.smoother.correction(self._innovations, index, ahead=ahead)
        mean = (
            error
            - self.sizes[index] @ self._shapes
            + self._horizon.from_cosines(change[None])[:, 0]
        )
        return mean, float(np.average(variance, weights=self._bands.widths))

    @property
    def noise_power(self) -> float:
        """Of all that does not repeat, in a typical trial."""
        noise = np.average(self.smoother.variances[:, Source.NOISE], weights=self._bands.widths)
        products = (self.sizes.T @ self.sizes) * (self._shapes @ self._shapes.T)
        return float(noise + products.sum() / self._measured.size)

    def _fit(self, innovations: Array) -> Smoother:
        data = self._covariances, innovations, self._white, self._ceiling
        return Smoother.fit(self._bands, self._lineage, *data)

    def _remove(self, candidates: Sequence[Nuisance]) -> None:
        """One at a time, since one that is real makes its lookalikes seem so too."""
        left = [(each, self._horizon.cosines(each.shapes.T)) for each in candidates]
        shapes, variances = self._shapes, np.zeros(0)
        while left and max(scores := [self._score(*each) for each in left]) > SIGNIFICANT:
            found, rows = left.pop(int(np.argmax(scores)))
            smoother, variance = self._without(found, rows)
            more = np.vstack([shapes, rows]), np.append(variances, variance)
            sizes = nuisance.sizes(smoother, self._measured, *more)
            # No failed step can look like a line, or like a start before the input acts.
            claimed = sizes[:, -len(rows) :] @ rows
            if found.kind in ("line", "start") or self._varies(claimed, rows):
                shapes, variances = more
                self.nuisances.append(found)
                self.sizes, self._shapes = sizes, np.vstack([self._shapes, found.shapes])
                self._innovations = self._measured - self._lineage.differences @ sizes @ shapes
                self.smoother = self._fit(self._innovations)

    def _varies(self, claimed: Array, shapes: Array) -> bool:
        """Whether the output has lately changed in this shape by as much as is claimed. Steps
        that have no effect, as on a saturated drive, make innovations too, but no such change."""
        changes = (self._measured - self._steps)[1:][-_LATELY:] @ linalg.orth(shapes.T)
        return bool(np.sum(changes**2) > np.sum(claimed[1:][-_LATELY:] ** 2) / 2)

    def _without(self, found: Nuisance, shapes: Array) -> tuple[Smoother, Array]:
        """A smoother that has not taken the nuisance for noise, and the variance of its sizes."""
        along = np.linalg.lstsq(shapes.T, self._innovations.T)[0].T
        if found.kind == "line":
            # Its mean over a few trials is mostly chance, and would make its band seem to hold an
            # error worth learning. That stays only if significant, as a reference's harmonic is.
            sizes = np.linalg.solve(self._lineage.differences, along)
            chance = np.sum(np.var(sizes, axis=0, ddof=1)) / len(sizes)
            along[0] *= np.sum(np.mean(sizes, axis=0) ** 2) < SIGNIFICANT**2 * chance
        else:
            # After a far larger step, the innovation may just as well be the model's error.
            energy: Array = np.sum((along[1:] @ shapes) ** 2, axis=1)
            is_clear = self._step_energy[1:] < CLEARLY**2 * (_second(energy) or float(energy[0]))
            along = along * np.append(False, is_clear | ~is_clear.any())[:, None]
        variance = np.sum(along[1:] ** 2, axis=0) / (2 * int(np.count_nonzero(along[1:, 0])) or 1)
        return self._fit(self._innovations - along @ shapes), variance

    def _score(self, candidate: Nuisance, shapes: Array) -> float:
        """The model's error holds some of any shape. So it counts only in an innovation that is
        mostly this shape, or that has more of it than the step could have caused."""
        innovations = self._innovations[1:]
        part = np.sum((innovations @ linalg.orth(shapes.T)) ** 2, axis=1)
        whole = np.sum(innovations**2, axis=1)
        scores = nuisance.scores(self.smoother, self._innovations, shapes)
        # The smoother is no witness for a shape that it has itself taken for noise.
        dominant = np.sqrt(part / (2 * self._white)) * (whole - part < whole / CLEARLY)
        steps = self._step_energy
        if candidate.kind == "offset":
            # A machine with a memory, such as hysteresis, shows one a trial after a step.
            return _second(scores * (part > CLEARLY * np.maximum(steps[1:], steps[:-1])))
        scores = np.maximum(scores * (part > steps[1:]), dominant)
        if candidate.kind != "shift":
            return float(scores.max())
        # After one large step, a wrong delay can look just like a shift.
        beyond_doubt = dominant * (part > CLEARLY * steps[1:]) * (len(part) > 1)
        return max(_second(scores), float(beyond_doubt.max()))


class Posterior:
    """For the trials `numbers`, of which those before `changed` had another machine."""

    def __init__(
        self,
        evidence: Evidence,
        correction: Correction,
        numbers: Sequence[int],
        changed: int,
        white: Array,
        candidates: Sequence[Sequence[Nuisance]],
    ) -> None:
        self.numbers, self._evidence = list(numbers), evidence
        lineage = _lineage(evidence, self.numbers, changed)
        first = evidence.error(numbers[0])
        steps, innovations = np.zeros((2, len(numbers), *first.shape))
        innovations[0] = first
        for index, parent in enumerate(lineage.parents[1:], start=1):
            step = evidence.step(numbers[parent], numbers[index])
            steps[index] = correction(step.expected)
            innovations[index] = steps[index] - step.measured
        # Outputs have units of their own, so each step's power counts as a share of the largest.
        powers = np.mean(steps**2, axis=1)
        largest = powers.max(axis=0)
        total = np.outer(np.sum(powers / np.where(largest > 0, largest, 1.0), axis=1), largest)
        self.outputs = [
            Output(lineage, innovations[..., i], steps[..., i], *each, evidence.horizon)
            for i, each in enumerate(zip(total.T, white, candidates, strict=True))
        ]
        self.noise_power = float(np.mean([output.noise_power for output in self.outputs]))

    def repeating(self, number: int, *, ahead: bool = False) -> Repeating:
        """A trial's repeating error, or with `ahead` that which its input would have next time."""
        index, error = self.numbers.index(number), self._evidence.error(number)
        parts = [
            out.repeating(index, e, ahead=ahead)
            for out, e in zip(self.outputs, error.T, strict=True)
        ]
        means, variances = zip(*parts, strict=True)
        return Repeating(np.column_stack(means), float(np.mean(variances)))


def _lineage(evidence: Evidence, numbers: list[int], changed: int) -> Lineage:
    parents, changes = [-1], [False]
    for index, number in enumerate(numbers[1:], start=1):
        alike = [n for n in numbers[:index] if (n >= changed) == (number >= changed)]
        parents.append(numbers.index(evidence.parent(number, alike or numbers[:index])))
        changes.append(not alike)
    # After a long gap, the machine and the model's error may be anything.
    gaps = np.diff(numbers, prepend=numbers[0])
    unrelated = np.array(changes) | (gaps > 2)
    return Lineage(np.cumsum(np.minimum(gaps, 2)), np.array(parents), unrelated.astype(float))


def _second(scores: Array) -> float:
    """The second highest."""
    return float(np.sort(np.append(scores, 0))[-2])
