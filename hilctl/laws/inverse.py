from dataclasses import dataclass

from hilctl.laws.inverting import InvertingLaw
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.reduced import confined
from hilctl.optimal.trial import History, Update


@dataclass(frozen=True, kw_only=True)
class Inverse(InvertingLaw):
    """u = g⁻¹(r) by stable inversion, from trial 0 and without learning."""

    def start(self, model: Lifted) -> Update:
        inverted = model.inverse(self.inversion)(model.reference)
        return confined(model, model.zero_input(), self.shape(model, inverted.u)).noting(
            *inverted.notes
        )

    def update(self, model: Lifted, history: History) -> Update:
        return self.start(model)
