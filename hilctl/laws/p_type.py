from dataclasses import dataclass

import numpy as np

from hilctl.laws.filtered import StepLaw
from hilctl.laws.law import Trial
from hilctl.laws.lifted import Lifted
from hilctl.signals.signal import Signal


@dataclass(frozen=True, kw_only=True)
class PType(StepLaw):
    """Δu(k) = gain · e(k + μ). Of the model it uses only the relative degree μ."""

    gain: float

    def check(self, model: Lifted) -> None:
        model.require_one_channel()
        super().check(model)

    def step(self, model: Lifted, trial: Trial) -> Signal:
        error = model.bridged(trial.error)
        return self.gain * np.pad(error[model.degree :], ((0, model.degree), (0, 0)))
