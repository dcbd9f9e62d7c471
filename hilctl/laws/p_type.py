from dataclasses import dataclass

from hilctl.laws.filtered import StepLaw
from hilctl.lifted.trial_map import TrialMap
from hilctl.signals.signal import Signal
from hilctl.task.trial import Trial


@dataclass(frozen=True, kw_only=True)
class PType(StepLaw):
    """Δu(k) = gain · e(k + μ). Of the model it uses only the relative degree μ."""

    gain: float

    def check(self, model: TrialMap) -> None:
        model.require_one_channel()
        super().check(model)

    def step(self, model: TrialMap, trial: Trial) -> Signal:
        return self.gain * model.task.horizon.advanced(
            model.task.bridged(trial.error), model.degree
        )
