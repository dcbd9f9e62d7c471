"""How far the adaptive law trusts its model: each step's outcome sizes the next."""

from dataclasses import dataclass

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
    WINDOW,
)
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.newton import newton_step
from hilctl.optimal.trial import Trial, Update
from hilctl.signals.signal import Array, Signal

_LEAST_DAMPING = 1e-14  # under this, rounding takes over
_SMOOTHING_TRIES = 3
_WORSE = "That was worse than trial {0}, so learning goes on from there."
_SPIKE = "The input has a sharp peak. Does the reference jump, or start away from the machine?"
_STALL = (
    f"The last {WINDOW} trials have gained little. What is left may be due to a limit, a "
    "saturation, or a reference that starts too soon or too abruptly."
)


@dataclass
class TrustRegion:
    """The law's memory. Errors are powers of the repeating error."""

    # The share of the error that a step asks for, and its damping as a share of ‖G‖².
    length: float = 1.0
    damping: float = FIRST_DAMPING
    setbacks: int = 0
    # The last step: from which trial to which, the error that it began from, the error that it
    # predicted, and how much of that the damping or the limits were to blame for.
    base: int | None = None
    trial: int | None = None
    before: float = 0.0
    predicted: float = 0.0
    withheld: float = 0.0
    # The least error that was a real gain, and the trial that had it.
    record: tuple[float, int] | None = None
    has_peak: bool = False

    def judge(self, estimate: Estimate, chosen: int) -> tuple[int, list[str]]:
        """Resize the region, and return the trial to go on from: the latest, unless it was worse
        than its base, or the operator has `chosen` an earlier one."""
        belief, posterior = estimate.belief, estimate.posterior
        base = belief.window[-1] if chosen == belief.latest else chosen
        notes = self._stalled(estimate)
        if self.base is None or self.trial is None or self.base < belief.changed:
            return base, notes
        if not {self.base, self.trial} <= set(posterior.numbers):
            return base, notes
        # Both as they would be in the next trial, so that neither luck nor drift decides.
        was, got = (posterior.repeating(n, ahead=True) for n in (self.base, self.trial))
        chance = was.variance + got.variance + posterior.noise_power / len(posterior.numbers)
        after = posterior.repeating(self.trial).power
        if got.power > was.power + chance:
            self.setbacks += 1
            # The correction has learned from the first setback, and gets a try.
            self._shrink(self.setbacks > 1)
            if self.trial == base == belief.latest:
                if got.power > 2 * (was.power + posterior.noise_power):
                    notes.append(_WORSE.format(self.base))
                return self.base, notes
            return base, notes
        self.setbacks, reduction = 0, self.before - self.predicted
        if reduction > CLEARLY * chance and self.before - after < reduction / CLEARLY:
            self._shrink(True)
        else:
            self.length = min(2 * self.length, 1.0)
            # Less damping makes a rougher input, so it is given up only where it is in the way.
            if self.withheld > (after + posterior.noise_power) / CLEARLY**2:
                self.damping = max(self.damping / CLEARLY, _LEAST_DAMPING)
        return base, notes

    def step(self, estimate: Estimate, base: int) -> Update:
        """The input that should cancel the base's repeating error, within the region."""
        model, trial = estimate.evidence.model, estimate.evidence.trial(base)
        error, correction = estimate.posterior.repeating(base, ahead=True), estimate.correction
        change = np.zeros_like(trial.error)
        change[model.rows] = wanted = self._bounded(estimate, correction.undo(error.error))
        gains, weights = _scales(model, trial)
        # A machine at rest needs about the input that would have cancelled its first error.
        size = estimate.belief.first_error / (correction.gain * gains) ** 2
        size = np.maximum(np.mean(trial.u**2, axis=0), size + 1e-300)
        noise = estimate.posterior.noise_power / correction.gain**2
        damping = (
            (self.damping * gains**2 + noise / (INPUT_NOISE**2 * size)) * wanted.size / change.size
        )
        start = estimate.evidence.expected(base)

        def solve(damping: Array) -> tuple[Update, Signal]:
            update = newton_step(model, trial, change, damping, weights)
            return update, np.nan_to_num(model.simulate(update.u)[model.rows] - start)

        update, caused = solve(damping)
        # A sharp peak is too dear a price for the last hundredth of an error.
        tolerated = power(wanted - caused) + NEGLIGIBLE * power(wanted)
        for _ in range(_SMOOTHING_TRIES * (model.space is None and not estimate.unstable)):
            if not _has_new_peak(update.u, trial.u, SIGNIFICANT):
                break
            smoother = solve(damping := damping * CLEARLY**2)
            if power(wanted - smoother[1]) > tolerated:
                break
            update, caused = smoother
        self.base, self.trial = base, estimate.belief.latest + 1
        self.before = min(error.power, estimate.posterior.repeating(base).power)
        self.predicted = power(error.error - correction(caused)) + error.variance
        self.withheld = power(correction(wanted - caused))
        if (
            not self.has_peak
            and model.space is None
            and _has_new_peak(update.u, trial.u, 2 * SIGNIFICANT)
        ):
            self.has_peak = True
            return update.noting(_SPIKE)
        return update

    def _shrink(self, shorten: bool) -> None:
        self.damping = min(CLEARLY * max(self.damping, NEGLIGIBLE * FIRST_DAMPING), 1.0)
        if shorten:
            self.length = max(self.length / 2, NEGLIGIBLE)

    def _bounded(self, estimate: Estimate, change: Signal) -> Signal:
        most, size = GROWTH**2 * estimate.belief.largest_step, power(change)
        return change * (min(self.length, np.sqrt(most / size)) if 0 < most < size else self.length)

    def _stalled(self, estimate: Estimate) -> list[str]:
        belief, posterior = estimate.belief, estimate.posterior
        error = posterior.repeating(belief.window[-1]).power
        least, at = self.record or (np.inf, 0)
        if error < (1 - 1 / CLEARLY) * least or at < belief.steady_since:
            self.record = error, belief.latest
        elif belief.latest == at + WINDOW and error > CLEARLY * posterior.noise_power:
            return [_STALL] if estimate.nrmse(error) > 1e-12 else []
        return []


def _scales(model: Lifted, trial: Trial) -> tuple[Array, Array]:
    """As rows: each input's largest gain, and each output's weight."""
    system = model.linearize(trial.u)
    gains, weights = system.gains(model.samples), np.ones(model.model.outputs)
    # With inputs enough for every output, a small unit must not make one count for less.
    if 1 < len(weights) <= len(gains):
        response = system.forward(np.random.default_rng(0).normal(1, 1, trial.u.shape) / gains)
        powers = np.mean(response**2, axis=0)
        weights = np.where(powers > 0, powers.max() / (powers + 1e-300), 1.0)
    return gains[None], weights[None]


def _has_new_peak(u: Signal, former: Signal, crest: float) -> bool:
    """Whether the input has grown a peak of over `crest` times its RMS."""
    peaks = np.abs(u).max(axis=0)
    grown = peaks > (1 + NEGLIGIBLE) * np.abs(former).max(axis=0)
    return bool(np.any(grown & (peaks**2 > crest**2 * np.mean(u**2, axis=0))))
