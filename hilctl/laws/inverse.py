from dataclasses import dataclass

from hilctl.inversion.modes import Terminal
from hilctl.laws.filtered import FilteredLaw
from hilctl.laws.law import History, Update
from hilctl.laws.lifted import Lifted
from hilctl.signals.signal import Signal


@dataclass(frozen=True, kw_only=True)
class Inverse(FilteredLaw):
    """u = g⁻¹(r) by stable inversion, from trial 0 and without learning."""

    terminal: Terminal = "rest"

    def check(self, model: Lifted) -> None:
        model.require_one_channel()
        model.inverse(self.terminal)
        super().check(model)

    def start(self, model: Lifted) -> Signal:
        return self.shape(model, model.inverse(self.terminal)(model.reference))

    def update(self, model: Lifted, history: History) -> Update:
        return Update(self.start(model))
