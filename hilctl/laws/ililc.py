from dataclasses import dataclass

from hilctl.laws.inverting import InvertingLaw
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.trial import History, Update
from hilctl.settings import Positive


@dataclass(frozen=True, kw_only=True)
class InvertLinearize(InvertingLaw):
    """Invert-Linearize ILC: Δu = gain · (∂g⁻¹/∂y)(y) e, with g⁻¹ from stable inversion."""

    gain: Positive = 1.0

    def update(self, model: Lifted, history: History) -> Update:
        trial = self.seen(model, history.latest)
        change = model.inverse(self.inversion).derivative(trial.y, model.bridged(trial.error))
        return self.stepped(model, trial, self.gain * change.u).noting(*change.notes)
