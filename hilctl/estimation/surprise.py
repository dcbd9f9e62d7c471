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
from hilctl.estimation.correction import Correction
from hilctl.estimation.evidence import Evidence
from hilctl.estimation.tuning import CLEARLY, SIGNIFICANT, WINDOW
from hilctl.signals.signal import Array


@dataclass(frozen=True)
class Event:
    kind: Literal["surprise", "disturbance", "change"]
    trial: int


@dataclass(frozen=True)
class Judge:
    """`gains` are the model's largest, for each input. Under `floor`, an innovation is noise."""

    evidence: Evidence
    correction: Correction
    nuisances: Sequence[Array]
    gains: Array
    floor: float

    def admit(self, belief: Belief, number: int) -> list[Event]:
        """Put the trial into the window or hold it as a suspect, and settle the one before it."""
        had_suspect = belief.suspect is not None
        events = self._settle_previous(belief, number)
        if belief.window:
            parent = self._parent(belief, number)
            innovation = self._innovation(parent, number)
            if not had_suspect and self._is_surprise(belief, parent, number, innovation):
                belief.suspect = number
                return [*events, Event("surprise", number)]
            belief.innovations = [*belief.innovations, innovation][-WINDOW // 2 :]
        belief.window.append(number)
        # The first trial stays, as the only one whose input holds no noise that was learned.
        del belief.window[1 : 1 - WINDOW]
        return events

    def _settle_previous(self, belief: Belief, number: int) -> list[Event]:
        suspect, belief.suspect = belief.suspect, None
        if suspect is not None:
            before = self._parent(belief, number)
            if self._stands_alone(before, suspect, number, self.correction):
                return [Event("disturbance", suspect)]
            belief.window.append(suspect)
            jump, since = self._innovation(before, suspect), self._innovation(suspect, number)
            if CLEARLY * since < min(jump, self._innovation(before, number)):
                belief.changed = belief.steady_since = suspect
                return [Event("change", suspect)]
            belief.innovations.append(jump)
        elif len(belief.window) > 1 and belief.window[-1] > belief.changed:
            # A disturbance during a large step passed for the model's error, and may have spoilt
            # the correction. The plain gain is harder to spoil.
            before, previous = belief.window[-2:]
            plain = Correction.plain(len(self.nuisances), self.correction.gain)
            usual = belief.innovations[:-1]
            is_large = self._is_unusual(usual, belief.innovations[-1]) if usual[1:] else True
            # The model's error is the larger for a trial whose input lies out of the way.
            away, across = (
                power(self.evidence.step(before, n).expected) for n in (previous, number)
            )
            margin = max(away / (across or np.finfo(float).tiny), 1.0)
            if is_large and self._stands_alone(before, previous, number, plain, margin):
                del belief.window[-1], belief.innovations[-1]
                belief.steps = [step for step in belief.steps if previous not in step]
                return [Event("disturbance", previous)]
        return []

    def _stands_alone(
        self, before: int, odd: int, after: int, correction: Correction, margin: float = 1.0
    ) -> bool:
        """Whether the trials on either side of one agree with each other, and not with it."""
        across, into, out_of = (
            self.evidence.innovation(*pair, correction, self.nuisances)
            for pair in [(before, after), (before, odd), (odd, after)]
        )
        return CLEARLY * margin * max(across, self.floor) < min(into, out_of)

    def _is_surprise(self, belief: Belief, parent: int, number: int, innovation: float) -> bool:
        if len(belief.innovations) < 2 or not self._is_unusual(belief.innovations, innovation):
            return False
        # The first step after a change was sized for the old machine, and may do anything.
        if belief.changed and sum(n >= belief.changed for n in belief.window) <= 2:
            return False
        trial, step = self.evidence.trial, self.evidence.step(parent, number)
        # A resonance that the model lacks can answer a step that the model hardly feels.
        felt = self.correction.gain * self.gains * (trial(number).u - trial(parent).u)
        # A machine that has been stuck can break free, and then do all that the model expects.
        predicted = max(power(self.correction(step.expected)), power(step.expected))
        return innovation > max(CLEARLY * predicted, power(felt) / CLEARLY**2)

    def _is_unusual(self, usual: Sequence[float], innovation: float) -> bool:
        return innovation > SIGNIFICANT**2 * max(float(np.median(usual)), self.floor)

    def _parent(self, belief: Belief, number: int) -> int:
        return self.evidence.parent(number, (n for n in belief.window if n >= belief.changed))

    def _innovation(self, first: int, second: int) -> float:
        return self.evidence.innovation(first, second, self.correction, self.nuisances)
