from dataclasses import dataclass

from hilctl.knowledge.forecast import Forecast
from hilctl.knowledge.knowledge import Knowledge
from hilctl.laws.inverting import InvertingLaw
from hilctl.lifted.choice import with_states
from hilctl.optimal.reduced import nearest_input
from hilctl.task.trial import History, Update


@dataclass(frozen=True, kw_only=True)
class Inverse(InvertingLaw):
    """u = g⁻¹(r) by stable inversion, from trial 0 and without learning."""

    def start(self, known: Knowledge) -> Update:
        return self._inverted(Forecast(known))

    def update(self, known: Knowledge, history: History) -> Update:
        return self._inverted(Forecast(known, history.latest))

    def _inverted(self, forecast: Forecast) -> Update:
        model = with_states(forecast.known.given)
        inverted = model.inverse(self.inversion)(model.task.reference)
        u = model.task.rest_input()  # which stays wherever the input reaches no output
        u[: model.reaching] = inverted.u[: model.reaching]
        return nearest_input(forecast, self.shape(model, u)).noting(*inverted.notes)
