"""One output's error over the trials, parted into what repeats, nuisances and noise."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hilctl.estimation import nuisance
from hilctl.estimation.bands import Bands
from hilctl.estimation.nuisance import Kind, Nuisance, Prior
from hilctl.estimation.smoother import Lineage, Smoother, Source
from hilctl.estimation.start import Opening, from_rest
from hilctl.estimation.tuning import SIGNIFICANT, WINDOW
from hilctl.signals.signal import Array
from hilctl.task.horizon import FINITE, Horizon

# The latest trials, which show how the machine is now.
_RECENT = WINDOW // 3
# With fewer trials, a drift and the noise make the very same innovations.
_FEWEST_FOR_DRIFT = 3
# The most power that noise or a random walk may have, over that of the recent measured changes.
_CEILING_RATIO = 4.0
# A shape dominates an innovation if it leaves less than this share of its energy.
_DOMINANT_REMAINDER = 0.25
# A shape with this many times a step's energy is more than the model's error in that step.
_BEYOND_MISMATCH = 4.0
# A step with this many times a nuisance's energy hides the nuisance behind the model's error.
_MASKING_RATIO = 16.0


class Output:
    """One output's part of a posterior: a smoother, and the nuisances that it is spared.

    `steps` are the changes that the model predicts from each trial's parent. They and the
    `innovations` are (trials, samples). `total_power` is the steps' in all outputs, as (trials,).
    With `candidates` it looks for nuisances, and for lines too. In a periodic trial the model's
    error is made of lines, so there none is taken for a hum.

    `nuisances` are those that were found. `sizes` has the size of each of their shapes in each
    trial, as (trials, shapes).
    """

    def __init__(
        self,
        lineage: Lineage,
        innovations: Array,
        steps: Array,
        total_power: Array,
        white: float,
        rounding: float,
        opening: Opening,
        candidates: Sequence[Nuisance] = (),
        horizon: Horizon = FINITE,
    ) -> None:
        trials, samples = innovations.shape
        self._lineage = lineage
        self._white = white
        self._rounding = rounding
        self._opening = opening
        self._steps = steps
        self._horizon = horizon
        self._bands = Bands.of(samples)

        # As (trials, cosines): the innovations as they came, and less the nuisances found so far.
        self._raw_innovations = horizon.cosines(innovations.T)
        self._innovations = self._raw_innovations
        step_cosines = horizon.cosines(steps.T)
        # How the error was measured to change, whatever the model predicted.
        self._recent_changes = _recent(self._raw_innovations - step_cosines)
        self._step_energy = np.sum(steps**2, axis=1)
        self._covariances = lineage.covariances(self._bands.mean(step_cosines**2), total_power)
        self._ceiling = self._noise_ceiling()

        self.nuisances: list[Nuisance] = []
        self.sizes = np.zeros((trials, 0))
        self._shapes = np.zeros((0, samples))
        self._prior = Prior(self._shapes, self.sizes, np.zeros(0))
        self.smoother = self._fit(self._innovations)
        if trials > 1 and candidates:
            lines = [] if horizon.periodic else nuisance.lines(_recent(innovations))
            self._remove_nuisances([*candidates, *lines])

    def repeating(self, index: int, error: Array, *, ahead: bool) -> tuple[Array, float]:
        """The posterior mean of what repeats in one trial's `error`, and its mean variance.

        The error and the mean are (samples,).
        """
        cosines, variances = self.smoother.correction(self._innovations, index, ahead=ahead)
        correction = self._horizon.from_cosines(cosines[None])[:, 0]
        nuisances = self.sizes[index] @ self._shapes
        variance = float(np.average(variances, weights=self._bands.widths))
        return error - nuisances + correction, variance

    def miss(self, index: int) -> float:
        """The mean square by which `repeating` may be off, if a weak drift has passed for noise."""
        miss = self.smoother.miss(self._unprejudiced, self._innovations, index, ahead=False)
        return float(np.average(miss, weights=self._bands.widths))

    @cached_property
    def _unprejudiced(self) -> Smoother:
        if len(self._innovations) < _FEWEST_FOR_DRIFT:
            return self.smoother
        return self.smoother.unprejudiced(self._covariances, self._innovations)

    @property
    def steady_noise_power(self) -> float:
        """Of the noise without the nuisances, which has about the same power in every trial."""
        noise = self.smoother.variances[:, Source.NOISE]
        return float(np.average(noise, weights=self._bands.widths))

    @property
    def noise_power(self) -> float:
        """Of all that does not repeat, in a typical trial."""
        # This is ‖sizes @ shapes‖², without forming the signals.
        nuisance_energy = np.sum((self.sizes.T @ self.sizes) * (self._shapes @ self._shapes.T))
        return float(self.steady_noise_power + nuisance_energy / self._innovations.size)

    @property
    def masking_power(self) -> float:
        """Of what hides a repeating error. A hum alone does not, since it is removed exactly."""
        is_hum = all(each.kind == "line" for each in self.nuisances)
        return self.steady_noise_power if is_hum else self.noise_power

    def _noise_ceiling(self) -> Array | float:
        """The most noise that each band may have.

        No step can cancel what is new in a trial, so that shows in the measured changes. Without
        this bound, steps that fail would pass for noise.
        """
        if not len(self._recent_changes):
            return np.inf
        change_power = np.median(self._bands.mean(self._recent_changes**2), axis=0)
        return self._white + _CEILING_RATIO * change_power

    def _fit(self, innovations: Array) -> Smoother:
        return Smoother.fit(
            self._bands,
            self._lineage,
            self._covariances,
            innovations,
            self._white,
            self._ceiling,
            self._rounding,
        )

    def _remove_nuisances(self, candidates: Sequence[Nuisance]) -> None:
        """Forward selection: take out the most significant candidate, refit, and look again.

        It goes one at a time, since one that is real makes its lookalikes seem so too.
        """
        if self._opening.is_displaced(*self._unexplained()):
            # Through friction or an integrator, a displaced start comes back shaped like a shift.
            candidates = [each for each in candidates if each.kind != "shift"]
        remaining = [(each, self._horizon.cosines(each.shapes.T)) for each in candidates]
        while remaining:
            scores = [self._score(each.kind, shapes) for each, shapes in remaining]
            if not max(scores) > SIGNIFICANT:
                break
            candidate, shapes = remaining.pop(int(np.argmax(scores)))
            if candidate.kind == "start":
                self._remove_displacement(candidate)
            smoother, variances = self._fit_without(candidate.kind, shapes)
            prior = self._prior.extended(shapes, variances)
            sizes = nuisance.sizes(smoother, self._raw_innovations, prior)
            # No failed step can look like a line, or like a start before the input acts.
            is_unmistakable = candidate.kind in ("line", "start")
            if is_unmistakable or self._was_measured(sizes[:, -len(shapes) :], shapes):
                self._accept(candidate, prior, sizes)
        for candidate, _ in remaining:
            if candidate.kind == "start":
                self._remove_displacement(candidate)

    def _remove_displacement(self, start: Nuisance) -> None:
        """The first sample measures this part of a start, even where a step hides all the rest."""
        if not self._opening.is_displaced(*self._unexplained()):
            return
        sizes = self._opening.displacements()
        guess = self._horizon.cosines(from_rest(start.shapes)[:, None])[0]
        shape = nuisance.regressed(self.smoother, self._innovations, sizes, guess)[None]
        prior = self._prior.extended(shape, np.array([self._white]), sizes[:, None])
        found = Nuisance("start", self._horizon.from_cosines(shape).T)
        self._accept(found, prior, np.column_stack([self.sizes, sizes]))

    def _accept(self, found: Nuisance, prior: Prior, sizes: Array) -> None:
        self.nuisances.append(found)
        self.sizes = sizes
        self._prior = prior
        self._shapes = np.vstack([self._shapes, found.shapes])
        self._innovations = self._raw_innovations - self._lineage.differences @ sizes @ prior.shapes
        self.smoother = self._fit(self._innovations)

    def _unexplained(self) -> tuple[Array, Array]:
        """The error's measured changes and the innovations, less the nuisances found so far.

        Both are (trials, samples).
        """
        innovations = self._horizon.from_cosines(self._innovations).T
        return innovations - self._steps, innovations

    def _was_measured(self, sizes: Array, shapes: Array) -> bool:
        """Whether the output has lately changed in these shapes by as much as the sizes claim.

        Steps that have no effect, as on a saturated drive, make innovations too, but no such
        change. `sizes` is (trials, shapes), and `shapes` is (shapes, cosines).
        """
        measured = self._recent_changes @ nuisance.orthonormal(shapes.T)
        claimed = _recent(sizes @ shapes)
        return bool(np.sum(measured**2) > np.sum(claimed**2) / 2)

    def _fit_without(self, kind: Kind, shapes: Array) -> tuple[Smoother, Array]:
        """A smoother that has not taken the nuisance for noise, and the variances of its sizes.

        `shapes` is (shapes, cosines). They are taken out of the innovations by least squares.
        """
        coefficients = np.linalg.lstsq(shapes.T, self._innovations.T)[0].T
        if kind != "line":
            # The first trial has no parent, so its error cannot show what varies.
            counts = np.append(False, self._is_unmasked(coefficients[1:] @ shapes))
            coefficients = np.where(counts[:, None], coefficients, 0.0)
        elif self._mean_is_significant(coefficients):
            # A line's mean over a few trials is mostly chance, and would make its band seem to hold
            # an error worth learning. That stays only if significant, as a reference's harmonic is.
            coefficients[0] = 0.0
        # An innovation holds the difference of two independent sizes, so twice their variance.
        observations = int(np.count_nonzero(coefficients[1:, 0]))
        variances = np.sum(coefficients[1:] ** 2, axis=0) / max(2 * observations, 1)
        return self._fit(self._innovations - coefficients @ shapes), variances

    def _mean_is_significant(self, coefficients: Array) -> bool:
        """A t-test of a nuisance's mean size, from its (trials, shapes) in the innovations."""
        sizes = np.linalg.solve(self._lineage.differences, coefficients)
        variance_of_mean = np.sum(np.var(sizes, axis=0, ddof=1)) / len(sizes)
        squared_mean = np.sum(np.mean(sizes, axis=0) ** 2)
        return bool(squared_mean >= SIGNIFICANT**2 * variance_of_mean)

    def _is_unmasked(self, parts: Array) -> Array:
        """For each trial but the first, whether a nuisance's part of its innovation can be trusted.

        After a far larger step, it may just as well be the model's error. If that holds for all
        trials, all count. `parts` is (trials − 1, cosines).
        """
        energy = np.sum(parts**2, axis=1)
        typical = _second_highest(energy) or float(energy[0])
        is_unmasked = self._step_energy[1:] < _MASKING_RATIO * typical
        return is_unmasked if is_unmasked.any() else np.full(len(parts), True)

    def _score(self, kind: Kind, shapes: Array) -> float:
        """By how many standard deviations the innovations show these (shapes, cosines).

        The model's error holds some of any shape. So it counts only in an innovation that is
        mostly this shape, or that has more of it than the step could have caused.
        """
        innovations = self._innovations[1:]
        step_energy = self._step_energy[1:]
        shape_energy = np.sum((innovations @ nuisance.orthonormal(shapes.T)) ** 2, axis=1)
        scores = nuisance.scores(self.smoother, self._innovations, shapes)

        if kind == "offset":
            # A machine with a memory, such as hysteresis, shows one a trial after a step.
            larger_step = np.maximum(step_energy, self._step_energy[:-1])
            is_beyond_steps = shape_energy > _BEYOND_MISMATCH * larger_step
            return _second_highest(np.where(is_beyond_steps, scores, 0.0))

        # The smoother cannot test a shape that it has itself taken for noise, so one that dominates
        # is also tested against the white noise alone.
        total_energy = np.sum(innovations**2, axis=1)
        dominates = total_energy - shape_energy < _DOMINANT_REMAINDER * total_energy
        white_scores = np.where(dominates, np.sqrt(shape_energy / (2 * self._white)), 0.0)
        scores = np.where(shape_energy > step_energy, scores, 0.0)
        scores = np.maximum(scores, white_scores)
        if kind == "start":
            # A start is as smooth as the model's error, so only the first samples tell them apart.
            return float(scores.max()) if self._opening.varies(*self._unexplained()) else 0.0
        if kind != "shift":
            return float(scores.max())

        # After one large step, a wrong delay can look just like a shift. So a shift must show in
        # two trials, or dominate one of several by more than its step could have caused.
        in_two_trials = _second_highest(scores)
        if len(innovations) == 1:
            return in_two_trials
        is_beyond_step = shape_energy > _BEYOND_MISMATCH * step_energy
        in_one_trial = float(np.where(is_beyond_step, white_scores, 0.0).max())
        return max(in_two_trials, in_one_trial)


def _recent(by_trial: Array) -> Array:
    """The rows of the latest few trials, but never that of the first, which has no parent."""
    return by_trial[1:][-_RECENT:]


def _second_highest(values: Array) -> float:
    """What at least two of the values reach. It is 0 if there is only one."""
    return float(np.sort(np.append(values, 0))[-2])
