from dataclasses import dataclass

from hilctl.inversion.modes import Terminal
from hilctl.laws.filtered import StepLaw
from hilctl.laws.law import Trial
from hilctl.laws.lifted import Lifted
from hilctl.settings import Positive
from hilctl.signals.signal import Signal


@dataclass(frozen=True, kw_only=True)
class InvertLinearize(StepLaw):
    """Invert-Linearize ILC: Δu = gain · (∂g⁻¹/∂y)(y) e, with g⁻¹ from stable inversion."""

    gain: Positive = 1.0
    terminal: Terminal = "rest"

    def check(self, model: Lifted) -> None:
        model.require_one_channel()
        model.inverse(self.terminal)
        super().check(model)

    def step(self, model: Lifted, trial: Trial) -> Signal:
        return self.gain * model.inverse(self.terminal).derivative(trial.y, trial.error)
