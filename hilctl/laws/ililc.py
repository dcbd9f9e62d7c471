from dataclasses import dataclass

from hilctl.knowledge.knowledge import Knowledge
from hilctl.laws.inverting import InvertingLaw
from hilctl.lifted.choice import with_states
from hilctl.settings import Positive
from hilctl.task.trial import History, Update


@dataclass(frozen=True, kw_only=True)
class InvertLinearize(InvertingLaw):
    """Invert-Linearize ILC: Δu = gain · (∂g⁻¹/∂y)(y) e, with g⁻¹ from stable inversion."""

    gain: Positive = 1.0

    def update(self, known: Knowledge, history: History) -> Update:
        trial = self.seen(known.given, history.latest)
        inverse = with_states(known.given).inverse(self.inversion)
        change = inverse.derivative(trial.y, known.task.bridged(trial.error))
        return self.stepped(known, trial, self.gain * change.u).noting(*change.notes)
