from dataclasses import dataclass

from hilctl.laws.filtered import StepLaw
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.trial import Trial
from hilctl.signals.signal import Signal


@dataclass(frozen=True, kw_only=True)
class PType(StepLaw):
    """Δu(k) = gain · e(k + μ). Of the model it uses only the relative degree μ."""

    gain: float

    def check(self, model: Lifted) -> None:
        model.require_one_channel()
        super().check(model)

    def step(self, model: Lifted, trial: Trial) -> Signal:
        return self.gain * model.advanced(model.bridged(trial.error), model.degree)
