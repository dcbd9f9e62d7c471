"""All that is believed of the machine after some trial."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hilctl.estimation.bands import Bands, power
from hilctl.estimation.belief import Belief
from hilctl.estimation.correction import Correction
from hilctl.estimation.evidence import Evidence
from hilctl.estimation.posterior import Posterior, Repeating
from hilctl.estimation.tuning import CLEARLY, WINDOW
from hilctl.optimal.lifted import Lifted
from hilctl.signals.metrics import amplitude
from hilctl.signals.signal import Signal


@dataclass(frozen=True)
class Estimate:
    """`evidence` has the refitted model. Along an `unstable` motion no trial predicts another, so
    the posterior then has only one."""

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
        known, step = self.posterior.repeating(parent), self.evidence.step(parent, number)
        return Repeating(known.error - self.correction(step.expected), known.variance)

    @cached_property
    def drift(self) -> float:
        """The power of what a drift will add to the next trial's error, or 0 if there is none.

        Steps that have no effect, as on a saturated drive, look just like steps that cancel a
        drift. So either the error must be gone, or the output must move more than the input asks.
        """
        numbers = self.posterior.numbers
        if len(numbers) < WINDOW // 3:
            return 0.0
        now, then = (self.posterior.repeating(numbers[-1], ahead=a) for a in (False, True))
        drift, step = power(then.error - now.error), self.evidence.step(*numbers[-2:])
        is_cancelled = CLEARLY * power(now.error) < drift
        moves_alone = power(self.correction(step.expected)) < drift < CLEARLY * power(step.measured)
        return drift if drift > CLEARLY * then.variance and (is_cancelled or moves_alone) else 0.0

    @cached_property
    def model(self) -> Lifted:
        """The one to step on. In a band that a step has tried, a measured response is no longer
        more doubtful than its correction is."""
        model, h = self.evidence.model, self.correction
        if model.caution is None or not h.covariance.any() or model.points is not None:
            return model
        assert model.convolution is not None
        size, noise = model.convolution.size, [out.noise_power for out in self.posterior.outputs]
        steps = [self.evidence.step(*pair) for pair in self.belief.steps]
        shown = np.sum([step.information(np.array(noise), h.gain) for step in steps], axis=0)
        tried = Bands.of(model.samples).spread(np.all(shown > 0, axis=0))
        tried = tried[np.linspace(0, model.samples - 1, len(model.caution)).astype(int)]
        weakest = np.linalg.svd(h.response(size), compute_uv=False)[:, -1]
        doubt = np.minimum(model.caution, np.sqrt(h.variance(size)) / (weakest + 1e-300))
        bolder = model.corrected(model.model, model.offset)
        bolder.caution = np.where(tried, doubt, model.caution)
        return bolder

    def parts(self, number: int, measured: Signal) -> tuple[float, float]:
        """As NRMSEs: the part of a trial's measured error that repeats, and the rest."""
        repeating, error = self.repeating(number), measured[self.evidence.model.rows]
        rest = power(error - repeating.error) + repeating.variance
        share, total = 1.0, repeating.power + rest
        # Noise cannot cancel much of an error, unless it has a single shape. So if the two parts
        # add up to far more than was measured, the model's error has passed for noise.
        has_shape = any(output.nuisances for output in self.posterior.outputs)
        if total and number in self.posterior.numbers and not has_shape:
            share = min((1 + 1 / CLEARLY) * power(error) / total, 1.0)
        return self.nrmse(share * repeating.power), self.nrmse(share * rest)

    def nrmse(self, error_power: float) -> float:
        model = self.evidence.model
        return float(np.sqrt(error_power)) / amplitude(model.reference[model.rows])
