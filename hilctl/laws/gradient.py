from dataclasses import dataclass

from hilctl.laws.filtered import StepLaw
from hilctl.lifted.trial_map import TrialMap
from hilctl.settings import Positive
from hilctl.signals.signal import Signal
from hilctl.task.trial import Trial


@dataclass(frozen=True, kw_only=True)
class Gradient(StepLaw):
    """Steepest descent on the squared error: Δu = γ Gᵀ e."""

    gain: Positive

    def step(self, model: TrialMap, trial: Trial) -> Signal:
        return self.gain * model.jacobian(trial.u).adjoint(trial.error)
