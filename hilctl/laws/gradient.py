from dataclasses import dataclass

from hilctl.laws.filtered import StepLaw
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.trial import Trial
from hilctl.settings import Positive
from hilctl.signals.signal import Signal


@dataclass(frozen=True, kw_only=True)
class Gradient(StepLaw):
    """Steepest descent on the squared error: Δu = γ Gᵀ e."""

    gain: Positive

    def step(self, model: Lifted, trial: Trial) -> Signal:
        return self.gain * model.linearize(trial.u).adjoint(trial.error)
