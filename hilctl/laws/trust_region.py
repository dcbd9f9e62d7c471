"""How far the adaptive law trusts its model: each step's outcome sizes the next."""

from dataclasses import dataclass

import msgspec
import numpy as np

from hilctl.estimation.bands import power
from hilctl.estimation.estimate import Estimate
from hilctl.estimation.tuning import (
    CLEARLY,
    FIRST_DAMPING,
    GROWTH,
    INPUT_NOISE,
    NEGLIGIBLE,
    SIGNIFICANT,
    STEPS,
    WINDOW,
)
from hilctl.knowledge.forecast import Forecast
from hilctl.optimal.newton import newton_step
from hilctl.settings import Table
from hilctl.signals.signal import Array, Signal
from hilctl.task.trial import Update

_LEAST_DAMPING = 1e-14  # under this, rounding takes over
_SMOOTHING_TRIES = 3
_AROUND = 1000  # samples to each side of a peak, or a long rest would make any move seem sharp
_WORSE = "That was worse than trial {0}, so learning goes on from there."
_SPIKE = "The input has a sharp peak. Does the reference jump, or start away from the machine?"
_STALL = (
    f"The last {WINDOW} trials have gained little. What is left may be due to a limit, a "
    "saturation, or a reference that starts too soon or too abruptly."
)


@dataclass
class TrustRegion:
    """The law's memory. Errors are powers of the repeating error."""

    # The most by which a step may change the model's output, as a power, and its damping as a
    # share of ‖G‖².
    radius: float | None = None
    damping: float = FIRST_DAMPING
    # Whether a step has failed. From then on the radius grows slowly.
    is_wary: bool = False
    # How many have had no answer, or failed at full damping, since one last plainly worked.
    failures: int = 0
    # The last step: from which trial and after which, its size, the error that it began from, the
    # error that it predicted, and how much of that the damping or the limits were to blame for.
    base: int = -1
    made_after: int = -1
    size: float = 0.0
    before: float = 0.0
    predicted: float = 0.0
    withheld: float = 0.0
    # The least error that was a real gain, and the trial that had it.
    record: tuple[float, int] | None = None
    # Whether a whole window of trials has gained nothing on that, though the error is no noise.
    is_stuck: bool = False
    # Whether the last step grew a sharp peak, and whether any has.
    peaked: bool = False
    has_peaked: bool = False

    @classmethod
    def remembered(cls, memory: Table) -> "TrustRegion":
        return msgspec.convert(memory, cls)

    def judge(self, estimate: Estimate, chosen: int) -> tuple[int, list[str]]:
        """Resize the region, and return the trial to go on from: the latest, unless it was worse
        than its base, or the operator has `chosen` an earlier one."""
        belief, posterior = estimate.belief, estimate.posterior
        base = belief.window[-1] if chosen == belief.latest else chosen
        notes = self._stalled(estimate)
        tried = next((n for n in posterior.numbers if n > self.made_after), None)
        if self.made_after <= belief.changed + 1 and belief.changed:
            # What failed on the old machine says nothing of the new one.
            self.radius, self.damping, self.failures = None, min(self.damping, FIRST_DAMPING), 0
        if tried is None or self.base not in posterior.numbers or self.base < belief.changed:
            return base, notes
        now = [posterior.repeating(n) for n in (self.base, tried)]
        ahead = [posterior.repeating(n, ahead=True) for n in (self.base, tried)]
        # On a drifting machine the older trial had it easier, so both count as they would be next.
        (was, got), after = ahead if belief.is_drifting else now, now[1].power
        luck = posterior.noise_power / len(posterior.numbers)
        is_worse = got.power > (1 + NEGLIGIBLE) * was.power + luck + sum(
            each.variance for each in ahead
        )
        self._resize(estimate, is_worse, after, luck + 2 * now[1].variance)
        if is_worse and tried == base == belief.latest:
            if got.power > 2 * (was.power + posterior.noise_power):
                notes.append(_WORSE.format(self.base))
            return self.base, notes
        return base, notes

    def step(self, estimate: Estimate, base: int) -> Update:
        """The input that should cancel the base's repeating error, within the region."""
        model, trial = estimate.knowledge.model, estimate.evidence.trial(base)
        forecast = Forecast(estimate.knowledge, trial)
        task, scales = model.task, estimate.evidence.scales
        error, correction = (
            estimate.posterior.repeating(base, ahead=estimate.belief.is_drifting),
            estimate.correction,
        )
        change = np.zeros_like(trial.error)
        wanted = correction.undo(error.error)
        # A drift keeps the error up whatever the step, and a step that is too small shows nothing.
        if self.radius is not None and not estimate.drift:
            if self.is_stuck:  # or the input would creep up behind a saturation
                self.radius = self.size / CLEARLY
            elif self.failures < STEPS:  # then it gives up, or a dead sensor would wind it up
                self.radius = max(self.radius, min(power(wanted), power(error.error)) / CLEARLY**2)
            wanted = wanted * np.sqrt(min(self.radius / (power(wanted) or 1.0), 1.0))
        change[task.rows], self.size = wanted * scales, power(wanted)
        gains, weights = np.array([estimate.belief.gains]), np.array([estimate.belief.weights])
        # A machine at rest needs about the input that would have cancelled its first error.
        size = estimate.belief.first_error / (correction.gain * gains) ** 2
        size = np.maximum(np.mean((trial.u - model.model.u0) ** 2, axis=0), size + 1e-300)
        noise = estimate.posterior.noise_power / correction.gain**2
        damping = (
            (self.damping * gains**2 + noise / (INPUT_NOISE**2 * size)) * wanted.size / change.size
        )
        start, rest = estimate.evidence.expected(base), model.model.u0

        def solve(damping: Array) -> tuple[Update, Signal]:
            update = newton_step(model, forecast, change, damping, weights / scales**2)
            return update, estimate.evidence.simulate(update.u) - start

        update, caused = solve(damping)
        # A sharp peak is too dear a price for the last hundredth of an error. But what the model
        # itself predicts is sure to come again, so to put off that peak only costs a trial, unless
        # as much error is out of reach anyway.
        unforeseen, unreached = (
            power(estimate.evidence.counted(trial.y) - start),
            power(wanted - caused),
        )
        tolerated = unreached + min(NEGLIGIBLE * power(wanted), unforeseen + unreached)
        for _ in range(_SMOOTHING_TRIES * (task.space is None and not estimate.unstable)):
            if not _has_new_peak(update.u - rest, trial.u - rest, SIGNIFICANT, 1 / CLEARLY):
                break
            smoother = solve(damping := damping * CLEARLY**2)
            if power(wanted - smoother[1]) > tolerated:
                break
            update, caused = smoother
        self.base, self.made_after = base, estimate.belief.latest
        self.before = min(error.power, estimate.posterior.repeating(base).power)
        self.predicted = power(error.error - correction(caused))
        self.withheld = power(correction(wanted - caused))
        self.peaked = task.space is None and _has_new_peak(
            update.u - rest, trial.u - rest, 2 * SIGNIFICANT, NEGLIGIBLE
        )
        if self.peaked and not self.has_peaked:
            self.has_peaked = True
            return update.noting(_SPIKE)
        return update

    def _resize(self, estimate: Estimate, is_worse: bool, after: float, chance: float) -> None:
        """By the ratio of the actual reduction of the error to the predicted one."""
        predicted, actual = self.before - self.predicted, self.before - after
        is_plain = predicted > CLEARLY * chance + NEGLIGIBLE * self.before
        damping = max(self.damping, NEGLIGIBLE * FIRST_DAMPING)
        if self.made_after == estimate.posterior.numbers[0]:
            # The first step had only the user's model to go by, and that is corrected now.
            self.radius = GROWTH**2 * self.size
        elif is_worse or (is_plain and actual < predicted / CLEARLY):
            self.radius, self.is_wary = self.size / CLEARLY, True
            is_answered = any(second > self.made_after for _, second in estimate.belief.steps)
            self.failures += self.damping == 1 or not is_answered
            self.damping = min(damping * (CLEARLY**2 if is_worse else CLEARLY), 1.0)
        elif self.peaked and after > self.before / CLEARLY:  # a dear price for little
            self.damping = min(CLEARLY**2 * damping, 1.0)
        elif is_plain or self.failures < STEPS:
            self.failures *= not is_plain
            is_good = is_plain and actual > max(
                predicted * (1 - 1 / CLEARLY), NEGLIGIBLE * self.before
            )
            grown = (GROWTH**2 if is_good and not self.is_wary else CLEARLY) * self.size
            if not is_plain:  # with no evidence, a step stays within the size of the error
                grown = min(grown, self.before)
            self.radius = max(self.radius or 0.0, grown)
            # Less damping makes a rougher input, so it is given up only where it is in the way.
            noise = estimate.posterior.noise_power
            if self.withheld > ((after + noise) / CLEARLY**2 if is_plain else CLEARLY * noise):
                self.damping = max(self.damping / CLEARLY, _LEAST_DAMPING)

    def _stalled(self, estimate: Estimate) -> list[str]:
        belief, posterior = estimate.belief, estimate.posterior
        # As measured: a step that fails can pass for noise, and its estimate then for a record.
        error, repeating = (
            power(estimate.evidence.error(latest := belief.window[-1])),
            posterior.repeating(latest).power,
        )
        least, at = self.record or (np.inf, 0)
        if error < (1 - 1 / CLEARLY) * least or at < belief.steady_since:
            least, at = self.record = error, belief.latest
        is_slow = belief.latest >= at + WINDOW and repeating > CLEARLY * posterior.noise_power
        self.is_stuck = is_slow and error > (1 - NEGLIGIBLE) * least
        is_news = is_slow and belief.latest == at + WINDOW
        return [_STALL] if is_news and estimate.nrmse(error) > 1e-12 else []


def _has_new_peak(u: Signal, former: Signal, crest: float, growth: float) -> bool:
    """Whether the input has grown a peak of over `crest` times the RMS around it, by that share."""
    for new, old in zip(np.abs(u.T), np.abs(former.T), strict=True):
        at = int(np.argmax(new))
        around = new[max(at - _AROUND, 0) : at + _AROUND]
        if new[at] > max((1 + growth) * old.max(), crest * np.sqrt(power(around))):
            return True
    return False
