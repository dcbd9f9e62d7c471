"""The trials, as one model sees them."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np

from hilctl.estimation.bands import power
from hilctl.estimation.step import Step
from hilctl.estimation.tuning import NEGLIGIBLE, STEPS, WINDOW
from hilctl.knowledge.correction import Correction
from hilctl.lifted.trial_map import TrialMap
from hilctl.signals.signal import Array, Signal
from hilctl.task.horizon import FINITE
from hilctl.task.trial import Trial

# Trials that one update may look at.
IN_USE = WINDOW + 2 * STEPS
# A trial is about as near as the nearest if its squared distance is within this factor.
_AS_NEAR = 4.0


class Evidence:
    """Its signals are (samples that count, outputs). Each output is divided by its entry of
    `scales`, so that powers can be summed over outputs whatever their units."""

    def __init__(self, model: TrialMap, trial: Callable[[int], Trial], scales: Array) -> None:
        self.model = model
        self.trial = trial
        self.scales = scales
        # Single points of a period do not form a circle.
        self.horizon = model.task.horizon if model.task.points is None else FINITE
        # It must not refer to self, or the signals would wait for the collector of cycles.
        self.expected = lru_cache(IN_USE)(lambda n: _simulated(model, trial(n).u, scales))

    def simulate(self, u: Signal) -> Signal:
        return _simulated(self.model, u, self.scales)

    def counted(self, signal: Signal) -> Signal:
        """From a signal in the outputs' own units."""
        return signal[self.model.task.rows] / self.scales

    def error(self, number: int) -> Signal:
        return self.counted(self.trial(number).error)

    def step(self, first: int, second: int) -> Step:
        expected = self.expected(second) - self.expected(first)
        measured = self.error(first) - self.error(second)
        return Step(expected, measured, self.horizon)

    def parent(self, number: int, earlier: Iterable[int]) -> int:
        """The trial that predicts this one best: the latest whose input is about as near as any."""
        distances = {n: power(self.expected(number) - self.expected(n)) for n in earlier}
        least = min(distances.values())
        return max(n for n, distance in distances.items() if not distance > _AS_NEAR * least)

    def innovation(
        self, first: int, second: int, correction: Correction, nuisances: Sequence[Array]
    ) -> float:
        """The power of what neither the step nor a known nuisance explains between two trials.

        `nuisances` has an array (shapes, samples) for each output.
        """
        step = self.step(first, second)
        left = step.measured - correction(step.expected)
        whole = power(left)
        for column, shapes in zip(left.T, nuisances, strict=True):
            if len(shapes):
                column -= np.linalg.lstsq(shapes.T, column)[0] @ shapes
        # No shape is exact, so a little of a large nuisance is always left.
        explained = whole - power(left)
        return max(power(left) - NEGLIGIBLE * explained, 0.0)


def _simulated(model: TrialMap, u: Signal, scales: Array) -> Signal:
    output = model.simulate(u)[model.task.rows] / scales
    return np.where(np.isfinite(output), output, 0.0)
