from dataclasses import dataclass

from hilctl.laws.filtered import StepLaw
from hilctl.laws.inverting import InvertingLaw
from hilctl.laws.law import Trial
from hilctl.laws.lifted import Lifted
from hilctl.settings import Positive
from hilctl.signals.signal import Signal


@dataclass(frozen=True, kw_only=True)
class InvertLinearize(InvertingLaw, StepLaw):
    """Invert-Linearize ILC: Δu = gain · (∂g⁻¹/∂y)(y) e, with g⁻¹ from stable inversion."""

    gain: Positive = 1.0

    def step(self, model: Lifted, trial: Trial) -> Signal:
        return self.gain * model.inverse(self.inversion).derivative(trial.y, trial.error)
