"""One pulse for one target, such as a droplet's volume, within a list of pulses that are safe."""

import numpy as np

from hilctl.errors import InputError, LimitError
from hilctl.lifted.trial_map import TrialMap
from hilctl.optimal.small_qp import MARGIN, least_step
from hilctl.signals.signal import Array, Signal
from hilctl.task.pulse import PulseSpace
from hilctl.task.trial import Trial

# A target counts as out of reach once the best pulse misses it by this share.
_MISSED = 0.05
# A step is worth a trial if it promises to remove this share of the error.
_PROMISING = 0.1


class PulseTarget:
    def __init__(self, model: TrialMap, space: PulseSpace, listed: Array) -> None:
        self._model = model
        self._space = space
        self._listed = listed
        self._target = model.task.reference[model.task.rows].item()

    @classmethod
    def of(cls, model: TrialMap) -> "PulseTarget | None":
        """None for any other kind of task."""
        task = model.task
        listed = task.limits.table.pulses
        if not isinstance(task.space, PulseSpace) or listed is None:
            return None
        return (
            cls(model, task.space, np.array(listed))
            if task.reference[task.rows].size == 1
            else None
        )

    def check(self) -> None:
        """Refuse a target that no error of the model could put within reach."""
        reach = self._corners()[1]
        low, high = reach.min(), reach.max()
        if not low - abs(low) / 2 <= self._target <= high + abs(high) / 2:
            raise InputError(self._out_of_reach(low, high))

    def unstuck(self, theta: Array, trial: Trial) -> Array:
        """Where the limits leave a step no room, try the most promising corner, or give up."""
        error = trial.error[self._model.task.rows].item()
        if abs(error) <= _MISSED * abs(self._target):
            return theta
        now = self._expected(trial.u)
        if (self._expected(self._space.signal(theta)) - now) / error > _PROMISING:
            return theta
        pulses, reach = self._corners()
        gains = (reach - now) / error
        if gains.max() > _PROMISING:
            return pulses[np.argmax(gains)]
        measured = self._target - error
        low, high = (reach.min(), measured) if error > 0 else (measured, reach.max())
        raise LimitError(self._out_of_reach(low, high))

    def _expected(self, u: Signal) -> float:
        return self._model.simulate(u)[self._model.task.rows].item()

    def _corners(self) -> tuple[Array, Array]:
        """The listed pulses, moved within every limit, and what the model expects of each."""
        space = self._space
        a, b = space.region(self._model.task.limits)
        units = np.diag(1 / space.scale)
        pulses = [
            pulse + least_step(space.scale, units, np.zeros(2), a, b - MARGIN - a @ pulse)
            for pulse in self._listed
        ]
        return np.array(pulses), np.array([self._expected(space.signal(p)) for p in pulses])

    def _out_of_reach(self, low: float, high: float) -> str:
        return (
            f"the target, {self._target:.3g}, is out of reach: pulses within the limits give about "
            f"{low:.3g} to {high:.3g}."
        )
