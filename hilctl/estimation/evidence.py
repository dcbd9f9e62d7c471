"""The trials, as one model sees them."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np

from hilctl.estimation.bands import power
from hilctl.estimation.correction import Correction
from hilctl.estimation.correction_fit import Step
from hilctl.estimation.tuning import CLEARLY, NEGLIGIBLE, STEPS, WINDOW
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.trial import Trial
from hilctl.signals.signal import Array, Signal
from hilctl.task.horizon import FINITE

# Trials that one update may look at.
IN_USE = WINDOW + 2 * STEPS


class Evidence:
    """Its signals have only the samples that count."""

    def __init__(self, model: Lifted, trial: Callable[[int], Trial]) -> None:
        self.model, self.trial = model, trial
        # Single points of a period do not form a circle.
        self.horizon = model.horizon if model.points is None else FINITE

        @lru_cache(IN_USE)
        def expected(number: int) -> Signal:
            output = model.simulate(trial(number).u)[model.rows]
            return np.where(np.isfinite(output), output, 0.0)

        self.expected = expected

    def error(self, number: int) -> Signal:
        return self.trial(number).error[self.model.rows]

    def step(self, first: int, second: int) -> Step:
        expected = self.expected(second) - self.expected(first)
        return Step(expected, self.error(first) - self.error(second), self.horizon)

    def parent(self, number: int, earlier: Iterable[int]) -> int:
        """The trial that predicts this one best: the latest whose input is about as near as any."""
        distances = {n: power(self.expected(number) - self.expected(n)) for n in earlier}
        least = min(distances.values())
        return max(n for n, distance in distances.items() if not distance > CLEARLY * least)

    def innovation(
        self, first: int, second: int, correction: Correction, nuisances: Sequence[Array]
    ) -> float:
        """The power of what neither the step nor a known nuisance explains between two trials."""
        step = self.step(first, second)
        left = step.measured - correction(step.expected)
        whole = power(left)
        for column, shapes in zip(left.T, nuisances, strict=True):
            if len(shapes):
                column -= np.linalg.lstsq(shapes.T, column)[0] @ shapes
        # No shape is exact, so a little of a large nuisance is always left.
        return max(power(left) - NEGLIGIBLE * (whole - power(left)), 0.0)
