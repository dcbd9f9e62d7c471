from dataclasses import dataclass

from hilctl.errors import InputError
from hilctl.laws.filtered import StepLaw
from hilctl.laws.law import Trial
from hilctl.laws.lifted import Lifted
from hilctl.models.roots import outside, show
from hilctl.settings import Positive
from hilctl.signals.signal import Signal


@dataclass(frozen=True, kw_only=True)
class Newton(StepLaw):
    """Newton ILC: Δu = gain · G(u)⁻¹ e. `force` lets it run on a model with an unstable inverse."""

    gain: Positive = 1.0
    force: bool = False

    def check(self, model: Lifted) -> None:
        model.require_one_channel()
        if len(unstable := outside(model.zeros)) and not self.force:
            raise InputError(
                f"it would diverge: the model has a zero at {show(unstable[0])}, outside the unit "
                'circle, so its inverse is unstable.\nUse "ililc" or "norm-optimal", or set '
                "law.force = true to see it fail in simulation."
            )
        super().check(model)

    def step(self, model: Lifted, trial: Trial) -> Signal:
        return self.gain * model.solve_linearized(trial.u, trial.error)
