from dataclasses import dataclass

import numpy as np

from hilctl.laws.filtered import StepLaw
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.trial import Trial
from hilctl.settings import Count
from hilctl.signals.signal import Signal


@dataclass(frozen=True, kw_only=True)
class PDType(StepLaw):
    """Δu(k) = kp · e(k + lead) + kd · (e(k + lead) − e(k + lead − 1)) / ts."""

    kp: float
    kd: float = 0.0
    lead: Count | None = None

    def check(self, model: Lifted) -> None:
        model.require_one_channel()
        super().check(model)

    def step(self, model: Lifted, trial: Trial) -> Signal:
        error = model.bridged(trial.error)
        before = error[-1:] if model.periodic else error[:1]
        rate = np.diff(error, axis=0, prepend=before) / model.model.ts
        lead = model.degree if self.lead is None else self.lead
        return model.advanced(self.kp * error + self.kd * rate, lead)
