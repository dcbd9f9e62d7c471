"""All that is believed of the machine after some trial."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hilctl.estimation.bands import SHORTEST_FOR_NOISE, Bands, power
from hilctl.estimation.belief import Belief
from hilctl.estimation.evidence import Evidence
from hilctl.estimation.posterior import Posterior, Repeating
from hilctl.estimation.tuning import BAND, WINDOW
from hilctl.knowledge.correction import Correction
from hilctl.knowledge.knowledge import Knowledge
from hilctl.lifted.response_map import ResponseMap
from hilctl.lifted.trial_map import TrialMap
from hilctl.signals.metrics import amplitude
from hilctl.signals.signal import Array, Signal
from hilctl.task.task import Task

# A drift counts once its power is so many times its own variance, and that of its rivals.
_DRIFT_MARGIN = 4.0
# The two parts of an error may add up to so many times its measured power.
_MOST_IN_PARTS = 1.25
# A step confirms the correction if that leaves under this share of its power, besides the noise.
_EXPLAINED = 1 / 16
# The correction is trusted for changes of up to so many times the largest that confirmed it.
_EXTRAPOLATION = 2.0
# An error is down to the noise if what repeats has under this share of its power,
_UNDER_NOISE = 0.25
# and the noise has under so many times the power of the least error that was measured.
_MOST_NOISE = 2.0
# An output stands still if it moves by under this share of its task's size.
_STILL = 1e-12


def has_few_samples(task: Task) -> bool:
    """Whether too few count to tell, in any one trial, the noise from what repeats."""
    return task.samples < SHORTEST_FOR_NOISE or len(task.reference[task.rows]) < BAND


@dataclass(frozen=True)
class Estimate:
    """`evidence` has the refitted model, and all errors and powers are of its scaled outputs.

    Along an `unstable` motion no trial predicts another, so the posterior then has only one.
    """

    given: TrialMap
    belief: Belief
    evidence: Evidence
    correction: Correction
    posterior: Posterior
    unstable: bool

    def repeating(self, number: int) -> Repeating:
        """Of any trial. One that was left out gets what the others predict for its input."""
        if number in self.posterior.numbers:
            return self.posterior.repeating(number)
        parent = self.evidence.parent(number, self.posterior.numbers)
        known = self.posterior.repeating(parent)
        change = self.correction(self.evidence.step(parent, number).expected)
        return Repeating(known.error - change, known.variances)

    @property
    def noise_powers(self) -> Array:
        """(outputs,): of all that does not repeat."""
        return np.array([output.noise_power for output in self.posterior.outputs])

    @cached_property
    def drift(self) -> float:
        """The power of what a drift will add to the next trial's error, or 0 if there is none.

        Steps that have no effect, as on a saturated drive, look just like steps that cancel a
        drift. So either the error must be gone, or the output must move more than the input asks.
        """
        numbers = self.posterior.numbers
        if len(numbers) < WINDOW // 3:
            return 0.0
        now = self.posterior.repeating(numbers[-1])
        ahead = self.posterior.repeating(numbers[-1], ahead=True)
        drift = power(ahead.error - now.error)
        step = self.evidence.step(*numbers[-2:])
        asked = power(self.correction(step.expected))
        is_significant = drift > _DRIFT_MARGIN * ahead.variance
        is_cancelled = _DRIFT_MARGIN * power(now.error) < drift
        moves_alone = asked < drift < _DRIFT_MARGIN * power(step.measured)
        return drift if is_significant and (is_cancelled or moves_alone) else 0.0

    # What a law goes by

    @cached_property
    def knowledge(self) -> Knowledge:
        if self.belief.filter is None:
            return Knowledge(self.given, self.evidence.model)
        correction = self.correction.rescaled(self.evidence.scales)
        return Knowledge(self.given, self._model_to_step_on(), correction, self._trusted())

    def _trusted(self) -> float:
        """One step fits any machine, even a stuck one. So the latest two must both fit H."""
        if len(self.belief.steps) < 2 or not self.given.task.limits.on_output:
            return 0.0
        noise = 2 * self.posterior.noise_power  # a step has that of two trials
        sizes = []
        for pair in self.belief.steps:
            step = self.evidence.step(*pair)
            left = power(step.measured - self.correction(step.expected))
            is_explained = left < _EXPLAINED * power(step.measured) + 2 * noise
            sizes.append(power(step.expected / self.correction.sizes) ** 0.5 if is_explained else 0)
        return _EXTRAPOLATION * max(sizes) if all(sizes[-2:]) else 0.0

    def _model_to_step_on(self) -> TrialMap:
        """In a band that a step has tried, a measured response is no longer more doubtful than its
        correction is."""
        model, correction = self.evidence.model, self.correction
        if not isinstance(model, ResponseMap) or model.caution is None:
            return model
        if not correction.covariance.any() or model.task.points is not None:
            return model
        samples = model.task.samples
        steps = [self.evidence.step(*pair) for pair in self.belief.steps]
        shown = sum(step.information(self.noise_powers, correction.gain) for step in steps)
        is_tried = Bands.of(samples).spread(np.all(np.greater(shown, 0), axis=0))
        is_tried = is_tried[np.linspace(0, samples - 1, len(model.caution)).astype(int)]
        doubt = np.minimum(model.caution, correction.doubt(model.convolution.size))
        return model.with_caution(np.where(is_tried, doubt, model.caution))

    # What the operator is told

    def reported(self, number: int) -> Repeating:
        """As `repeating`, but its variances allow for a drift that is too weak to be detected."""
        if number in self.posterior.numbers:
            return self.posterior.reported(number)
        return self.repeating(number)

    def parts(self, number: int, measured: Signal) -> tuple[float | None, float | None]:
        """As NRMSEs: the part of a trial's measured error that repeats, and the rest.

        One that the trials cannot tell is None.
        """
        if has_few_samples(self.given.task):
            return None, None
        repeats, rest = self._parts(number, measured)
        return repeats, rest if self._shows_noise(number) else None

    def _shows_noise(self, number: int) -> bool:
        """A sensor that stands still may hide any noise under its count, until that is known."""
        is_still = np.ptp(self.evidence.trial(number).y, axis=0) <= _STILL * self.given.task.sizes
        return bool(np.any(~is_still | (np.array(self.belief.quanta or 0.0) > 0)))

    def _parts(self, number: int, measured: Signal) -> tuple[float, float]:
        repeating = self.repeating(number)
        error = self.evidence.counted(measured)
        repeats = self.nrmse(self.reported(number).powers)
        rest = self.nrmse(np.mean((error - repeating.error) ** 2, axis=0) + repeating.variances)
        total = np.hypot(repeats, rest)
        # Noise cannot cancel much of an error, unless it has a single shape. So if the two parts
        # add up to far more than was measured, the model's error has passed for noise.
        has_shape = any(output.nuisances for output in self.posterior.outputs)
        if not total or number not in self.posterior.numbers or has_shape:
            return repeats, rest
        most = self.nrmse(_MOST_IN_PARTS * np.mean(error**2, axis=0))
        share = min(float(most / total), 1.0)
        return share * repeats, share * rest

    @property
    def is_down_to_noise(self) -> bool:
        """Whether, in each output, what repeats is well under a noise that the trials bear out."""
        numbers, noise = self.posterior.numbers, self.noise_powers
        is_under = self.posterior.repeating(numbers[-1]).powers < _UNDER_NOISE * noise
        # Steps that fail pass for noise, but then they leave trials with far less error than that.
        measured = [np.mean(self.evidence.error(n) ** 2, axis=0) for n in numbers]
        steady = np.array([output.steady_noise_power for output in self.posterior.outputs])
        is_borne_out = steady < _MOST_NOISE * np.min(measured, axis=0)
        is_exact = measured[-1] < (_STILL * self.given.task.sizes / self.evidence.scales) ** 2
        return bool(np.all(is_under & is_borne_out | is_exact))

    def relative_error(self, number: int) -> float | None:
        """The error that repeats, as the RMS over the outputs of each over its task's size."""
        if has_few_samples(self.given.task):
            return None
        factors = self.evidence.scales / self.given.task.sizes
        return float(np.sqrt(np.mean(self.repeating(number).powers * factors**2)))

    def nrmse(self, powers: Array | float) -> float:
        """Of an error that has these powers in the scaled outputs."""
        task = self.given.task
        size = np.sqrt(np.mean(powers * self.evidence.scales**2))
        return float(size) / amplitude(task.reference[task.rows])
