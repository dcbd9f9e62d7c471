from dataclasses import dataclass

from hilctl.laws.inverting import InvertingLaw
from hilctl.laws.law import History, Update
from hilctl.laws.lifted import Lifted
from hilctl.signals.signal import Signal


@dataclass(frozen=True, kw_only=True)
class Inverse(InvertingLaw):
    """u = g⁻¹(r) by stable inversion, from trial 0 and without learning."""

    def start(self, model: Lifted) -> Signal:
        return self.shape(model, model.inverse(self.inversion)(model.reference))

    def update(self, model: Lifted, history: History) -> Update:
        return Update(self.start(model))
