"""How far the adaptive law trusts its model: each step's outcome sizes the next.

Errors and steps are measured as powers: mean squares of the scaled outputs.
"""

from dataclasses import dataclass

import msgspec
import numpy as np

from hilctl.estimation.bands import power
from hilctl.estimation.estimate import Estimate
from hilctl.estimation.posterior import Repeating
from hilctl.estimation.tuning import NEGLIGIBLE, STEPS, WINDOW
from hilctl.settings import Table
from hilctl.signals.signal import Signal

# The first step's damping, as a share of ‖G‖². It inverts the model down to −60 dB.
FIRST_DAMPING = 1e-6
_LEAST_DAMPING = 1e-14  # under this, rounding takes over
# The usual bounds on the ratio of the actual reduction of the error to the predicted one.
_POOR, _GOOD = 0.25, 0.75
# The factors on the radius: after a poor step, after a good one, and after a good one while none
# has failed. The last is 40 in amplitude, for a model whose gain is off by orders of magnitude.
_SHRINK, _GROW, _LEAP = 0.25, 4.0, 1600.0
# The factors on the damping, for a mild cause and for a strong one.
_DAMPING_STEP, _DAMPING_LEAP = 4.0, 16.0
# The least radius, as a share of the error. A smaller step would show nothing.
_LEAST_RADIUS = 1 / 16
# A predicted reduction can be checked if it is so many times what chance could give.
_CHECKABLE = 4.0
# The damping is in the way if it leaves this share of the error, or so many times the noise.
_IN_THE_WAY, _OVER_NOISE = 1 / 16, 4.0
_MOSTLY = 8.0  # times as much, and it is what most of the error is due to
_DEAR = 1.1  # the factor on an input's peak that must be paid for by a real gain
_WORTH_CHATTER = 0.03  # the share of the error that a step on the limits must remove
_MILD = 16.0  # the most by which a failure multiplies the error, if it is no real harm
# A trial sets a record if it has under this share of the last one's error.
_RECORD = 0.75

_WORSE = "That was worse than trial {0}, so learning goes on from there."
_STALL = (
    f"The last {WINDOW} trials have gained little. What is left may be due to a limit, a "
    "saturation, or a reference that starts too soon or too abruptly."
)
# The names under which journal format 3 may hold the fields.
_FORMER_NAMES = {"is_wary": "has_failed", "size": "step", "withheld": "shortfall"}


@dataclass
class TrustRegion:
    """The law's memory."""

    # The most by which a step may change the model's output, and its damping as a share of ‖G‖².
    radius: float | None = None
    damping: float = FIRST_DAMPING
    # Whether any step has failed. From then on the radius grows slowly.
    has_failed: bool = False
    # How many have had no response, or failed at full damping, since one last plainly worked.
    failures: int = 0
    # The last step: from which trial and after which, its power, the error that it began from, the
    # error that it predicted, and how much of that the damping or the limits were to blame for.
    base: int = -1
    made_after: int = -1
    step: float = 0.0
    before: float = 0.0
    predicted: float = 0.0
    shortfall: float = 0.0
    # The least error that was a real gain, and the trial that had it.
    record: tuple[float, int] | None = None

    @classmethod
    def remembered(cls, memory: Table) -> "TrustRegion":
        return msgspec.convert({_FORMER_NAMES.get(k, k): v for k, v in memory.items()}, cls)

    def judge(self, estimate: Estimate, chosen: int) -> tuple[int, list[str]]:
        """Resize the region, and return the trial to go on from: the latest, unless it was worse
        than its base, or the operator has `chosen` an earlier one."""
        belief, posterior = estimate.belief, estimate.posterior
        base = belief.window[-1] if chosen == belief.latest else chosen
        notes = self._keep_record(estimate)
        if belief.changed and self.made_after <= belief.changed + 1:
            # What failed on the old machine says nothing of the new one.
            self.radius = None
            self.damping = min(self.damping, FIRST_DAMPING)
            self.failures = 0
        tried = next((n for n in posterior.numbers if n > self.made_after), None)
        if tried is None or self.base not in posterior.numbers or self.base < belief.changed:
            return base, notes

        now = [posterior.repeating(n) for n in (self.base, tried)]
        ahead = [posterior.repeating(n, ahead=True) for n in (self.base, tried)]
        # On a drifting machine the older trial had it easier, so both count as they would be next.
        old, new = (each.power for each in (ahead if belief.is_drifting else now))
        chance = posterior.noise_power / len(posterior.numbers)
        doubt = sum(each.variance for each in ahead)
        is_worse = new > (1 + NEGLIGIBLE) * old + chance + doubt
        if is_worse and (self._was_lucky(estimate, tried, old) or self._was_slight(estimate, now)):
            # The steps were not to blame, so the next one may remove the whole error.
            self.radius = max(self.radius or 0.0, _GROW * new)
            return base, notes
        outcome = now[1]
        damping = self.damping
        self._resize(estimate, is_worse, outcome.power, chance + 2 * outcome.variance)
        if self._was_dear(estimate, tried, outcome.power):
            self.damping = max(self.damping, min(_DAMPING_LEAP * damping, FIRST_DAMPING))
        if not (is_worse and tried == base == belief.latest):
            return base, notes
        if new > 2 * (old + posterior.noise_power):
            notes.append(_WORSE.format(self.base))
        return self.base, notes

    def confine(self, estimate: Estimate, wanted: Signal, error: Signal) -> Signal:
        """The change of the model's output that is `wanted` for that error, within the radius."""
        # A drift keeps the error up whatever the step.
        if self.radius is None or estimate.drift:
            return wanted
        # Where steps gain nothing, they die away. Otherwise the input would creep up behind a
        # saturation, or wind up on a dead sensor.
        if self._is_stuck(estimate):
            self.radius = _SHRINK * self.step
        elif self.failures < STEPS:
            self.radius = max(self.radius, _LEAST_RADIUS * min(power(wanted), power(error)))
        return wanted * np.sqrt(min(self.radius / (power(wanted) or 1.0), 1.0))

    def remember(self, estimate: Estimate, base: int, wanted: Signal, caused: Signal) -> None:
        """A step from `base`, which aims at one change of the model's output and gives another."""
        error = estimate.posterior.repeating(base, ahead=estimate.belief.is_drifting)
        self.base = base
        self.made_after = estimate.belief.latest
        self.step = power(wanted)
        self.before = min(error.power, estimate.posterior.repeating(base).power)
        self.predicted = power(error.error - estimate.correction(caused))
        self.shortfall = power(estimate.correction(wanted - caused))

    def _resize(self, estimate: Estimate, is_worse: bool, after: float, chance: float) -> None:
        """By the ratio of the actual reduction of the error to the predicted one."""
        predicted = self.before - self.predicted
        actual = self.before - after
        is_checkable = predicted > _CHECKABLE * chance + NEGLIGIBLE * self.before
        if self.made_after == estimate.posterior.numbers[0]:
            # The first step had only the user's model to go by, and that is corrected now.
            self.radius = _LEAP * self.step
        elif is_worse or (is_checkable and actual < _POOR * predicted):
            self._shrink(estimate, is_worse)
        elif is_checkable:
            is_good = actual > max(_GOOD * predicted, NEGLIGIBLE * self.before)
            growth = _LEAP if is_good and not self.has_failed else _GROW
            self.failures = 0
            self._grow(growth * self.step, _IN_THE_WAY * (after + estimate.posterior.masking_power))
        elif self.failures < STEPS:
            # With no evidence, a step stays within the size of the error.
            radius = min(_GROW * self.step, self.before)
            self._grow(radius, _OVER_NOISE * estimate.posterior.masking_power)

    def _was_lucky(self, estimate: Estimate, tried: int, error: float) -> bool:
        """Whether the base, with that error, is a trial that the machine will not repeat, as with
        hysteresis or slow wear. A shorter step from it then fails no less than the last, mildly."""
        if self.made_after == self.base or self.made_after not in estimate.posterior.numbers:
            return False
        former, latest = (power(estimate.evidence.error(n)) for n in (self.made_after, tried))
        return former < latest < _MILD * (error + estimate.posterior.noise_power)

    def _was_slight(self, estimate: Estimate, errors: list[Repeating]) -> bool:
        """Whether the step and its effect were both far smaller than the error at its base, which
        had passed for noise. Its direction was then chance, and says nothing of the model."""
        if self.radius is not None and self.step > _SHRINK * self.radius:  # the radius made it so
            return False
        old, new = errors
        aim = estimate.correction.gain**2 * self.step
        return max(aim, power(new.error - old.error)) < _LEAST_RADIUS * old.power

    def _was_dear(self, estimate: Estimate, tried: int, after: float) -> bool:
        """Whether the input grew harsher for little gain, as it does without end towards a jump in
        the reference. With no limits its peak grows, and with them it chatters between them."""
        task = estimate.given.task
        old, new = (estimate.evidence.trial(number).u for number in (self.base, tried))
        least, greatest = task.limits.inputs
        margin = NEGLIGIBLE * np.ptp(new, axis=0)
        if np.any((new <= least + margin) | (new >= greatest - margin)):
            return after > (1 - _WORTH_CHATTER) * self.before
        has_grown = np.abs(new - task.u0).max(axis=0) > _DEAR * np.abs(old - task.u0).max(axis=0)
        is_unbounded = np.isinf(least) | np.isinf(greatest)
        return bool(np.any(has_grown & is_unbounded)) and after > _POOR * self.before

    def _shrink(self, estimate: Estimate, is_worse: bool) -> None:
        had_response = any(second > self.made_after for _, second in estimate.belief.steps)
        if self.damping == 1 or not had_response:
            self.failures += 1
        self.has_failed = True
        self.radius = _SHRINK * self.step
        factor = _DAMPING_LEAP if is_worse else _DAMPING_STEP
        self.damping = min(factor * max(self.damping, NEGLIGIBLE * FIRST_DAMPING), 1.0)

    def _grow(self, radius: float, tolerated: float) -> None:
        self.radius = max(self.radius or 0.0, radius)
        # Less damping makes a rougher input, so it is given up only where it is in the way.
        if self.shortfall > tolerated:
            factor = _DAMPING_LEAP if self.shortfall > _MOSTLY * tolerated else _DAMPING_STEP
            self.damping = max(self.damping / factor, _LEAST_DAMPING)

    def _keep_record(self, estimate: Estimate) -> list[str]:
        belief, error = estimate.belief, _measured(estimate)
        least, at = self.record or (np.inf, 0)
        if error < _RECORD * least or at < belief.steady_since:
            self.record = error, belief.latest
            return []
        is_news = belief.latest == at + WINDOW and self._is_slow(estimate)
        return [_STALL] if is_news and estimate.nrmse(error) > 1e-12 else []

    def _is_slow(self, estimate: Estimate) -> bool:
        """Whether a whole window of trials has set no record, though the error is no noise."""
        belief, posterior = estimate.belief, estimate.posterior
        if self.record is None or belief.latest < self.record[1] + WINDOW:
            return False
        return posterior.repeating(belief.window[-1]).power > _OVER_NOISE * posterior.noise_power

    def _is_stuck(self, estimate: Estimate) -> bool:
        if self.record is None or not self._is_slow(estimate):
            return False
        return _measured(estimate) > (1 - NEGLIGIBLE) * self.record[0]


def _measured(estimate: Estimate) -> float:
    """The latest error. A step that fails can pass for noise, and its estimate for a record."""
    return power(estimate.evidence.error(estimate.belief.window[-1]))
