from dataclasses import dataclass

from hilctl.laws.filtered import StepLaw
from hilctl.lifted.trial_map import TrialMap
from hilctl.settings import Count
from hilctl.signals.signal import Signal
from hilctl.task.trial import Trial


@dataclass(frozen=True, kw_only=True)
class PDType(StepLaw):
    """Δu(k) = kp · e(k + lead) + kd · (e(k + lead) − e(k + lead − 1)) / ts."""

    kp: float
    kd: float = 0.0
    lead: Count | None = None

    def check(self, model: TrialMap) -> None:
        model.require_one_channel()
        super().check(model)

    def step(self, model: TrialMap, trial: Trial) -> Signal:
        error = model.task.bridged(trial.error)
        rate = model.task.horizon.steps(error) / model.task.ts
        lead = model.degree if self.lead is None else self.lead
        return model.task.horizon.advanced(self.kp * error + self.kd * rate, lead)
