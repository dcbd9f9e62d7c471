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
        u = model.rest_input()  # which stays wherever the input reaches no output
        u[: model.reaching] = inverted.u[: model.reaching]
        return confined(model, model.rest_input(), self.shape(model, u)).noting(*inverted.notes)

    def update(self, model: Lifted, history: History) -> Update:
        return self.start(model)
