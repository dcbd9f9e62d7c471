"""Explaining a trial that is far from its prediction.

It is the model's error if the step was large enough to cause it. Otherwise it is a disturbance or
a change of the machine, and those two look alike until the next trial.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hilctl.estimation.bands import power
from hilctl.estimation.belief import Belief
from hilctl.estimation.evidence import Evidence
from hilctl.estimation.tuning import SIGNIFICANT, WINDOW
from hilctl.knowledge.correction import Correction
from hilctl.signals.signal import Array

# Two trials agree if their innovation has so many times less power than that of other pairs.
_AGREEMENT = 4.0
# A step may cause so many times the power that the model predicts for it,
_MOST_MISMATCH = 4.0
# and this share of what it would cause at the model's strongest frequency.
_MOST_RESONANCE = 1 / 16
# A trial is on new ground if it passes the range of the others by these shares of its step's peak
# and of that range.
_BEYOND_STEP, _BEYOND_RANGE = 0.25, 0.1


@dataclass(frozen=True)
class Event:
    kind: Literal["surprise", "disturbance", "change"]
    trial: int


@dataclass(frozen=True)
class Judge:
    """`gains` (inputs,) are the model's largest. Under `floor`, an innovation is noise.

    `nuisances` has an array (shapes, samples) for each output, which no innovation includes.
    """

    evidence: Evidence
    correction: Correction
    nuisances: Sequence[Array]
    gains: Array
    floor: float

    def admit(self, belief: Belief, number: int) -> list[Event]:
        """Put the trial into the window or hold it as a suspect, and settle the one before it."""
        suspect = belief.suspect
        belief.suspect = None
        if suspect is None:
            events = self._review_previous(belief, number)
        else:
            events = self._settle_suspect(belief, suspect, number)
        if belief.window:
            parent = self._parent(belief, number)
            innovation = self._innovation(parent, number)
            if suspect is None and self._is_surprise(belief, parent, number, innovation):
                belief.suspect = number
                return [*events, Event("surprise", number)]
            belief.innovations = [*belief.innovations, innovation][-WINDOW // 2 :]
        belief.window.append(number)
        # The first trial stays, as the only one whose input holds no noise that was learned.
        del belief.window[1 : 1 - WINDOW]
        return events

    def _settle_suspect(self, belief: Belief, suspect: int, number: int) -> list[Event]:
        before = self._parent(belief, number)
        if self._stands_alone(before, suspect, number, self.correction):
            return [Event("disturbance", suspect)]
        belief.window.append(suspect)
        jump = self._innovation(before, suspect)
        since = self._innovation(suspect, number)
        across = self._innovation(before, number)
        if _AGREEMENT * since < min(jump, across):
            belief.changed = belief.steady_since = suspect
            return [Event("change", suspect)]
        belief.innovations.append(jump)
        return []

    def _review_previous(self, belief: Belief, number: int) -> list[Event]:
        """A disturbance during a large step passed for the model's error, and may have spoilt the
        correction. The plain gain is harder to spoil."""
        if len(belief.window) < 2 or belief.window[-1] <= belief.changed:
            return []
        before, previous = belief.window[-2:]
        usual = belief.innovations[:-1]
        if len(usual) > 1 and not self._is_unusual(usual, belief.innovations[-1]):
            return []
        # The model's error is the larger for a trial whose input lies out of the way.
        away = power(self.evidence.step(before, previous).expected)
        across = power(self.evidence.step(before, number).expected)
        margin = max(away / (across or np.finfo(float).tiny), 1.0)
        plain = Correction.plain(len(self.nuisances), self.correction.gain)
        if self._is_new_ground(previous, before, [*belief.window[:-1], number]):
            return []
        if not self._stands_alone(before, previous, number, plain, margin):
            return []
        del belief.window[-1], belief.innovations[-1]
        belief.steps = [step for step in belief.steps if previous not in step]
        return [Event("disturbance", previous)]

    def _stands_alone(
        self, before: int, odd: int, after: int, correction: Correction, margin: float = 1.0
    ) -> bool:
        """Whether the trials on either side of one agree with each other, and not with it."""
        across = self.evidence.innovation(before, after, correction, self.nuisances)
        into = self.evidence.innovation(before, odd, correction, self.nuisances)
        out_of = self.evidence.innovation(odd, after, correction, self.nuisances)
        return _AGREEMENT * margin * max(across, self.floor) < min(into, out_of)

    def _is_surprise(self, belief: Belief, parent: int, number: int, innovation: float) -> bool:
        if len(belief.innovations) < 2 or not self._is_unusual(belief.innovations, innovation):
            return False
        # The first step after a change was sized for the old machine, and may do anything.
        if belief.changed and sum(n >= belief.changed for n in belief.window) <= 2:
            return False
        if self._is_new_ground(number, parent, belief.window):
            return False
        # A resonance that the model lacks can answer a step that the model hardly feels.
        input_step = self.evidence.trial(number).u - self.evidence.trial(parent).u
        strongest = power(self.correction.gain * self.gains * input_step)
        # A machine that has been stuck can break free, and then do all that the model expects.
        expected = self.evidence.step(parent, number).expected
        predicted = max(power(self.correction(expected)), power(expected))
        return innovation > max(_MOST_MISMATCH * predicted, _MOST_RESONANCE * strongest)

    def _is_new_ground(self, number: int, parent: int, others: Sequence[int]) -> bool:
        """Whether a trial asked for an output that is well beyond what the others asked for.
        There a machine may do anything, such as ignite, and the step is to blame."""
        expected = self.evidence.expected
        least = np.min([expected(n).min(axis=0) for n in others], axis=0)
        greatest = np.max([expected(n).max(axis=0) for n in others], axis=0)
        beyond = np.maximum(expected(number) - greatest, least - expected(number)).max(axis=0)
        step = np.abs(self.evidence.step(parent, number).expected).max(axis=0)
        margins = [_BEYOND_STEP * step, _BEYOND_RANGE * (greatest - least)]
        return bool(np.any(beyond > np.max(margins, axis=0) + SIGNIFICANT * np.sqrt(self.floor)))

    def _is_unusual(self, usual: Sequence[float], innovation: float) -> bool:
        return innovation > SIGNIFICANT**2 * max(float(np.median(usual)), self.floor)

    def _parent(self, belief: Belief, number: int) -> int:
        return self.evidence.parent(number, (n for n in belief.window if n >= belief.changed))

    def _innovation(self, first: int, second: int) -> float:
        return self.evidence.innovation(first, second, self.correction, self.nuisances)
