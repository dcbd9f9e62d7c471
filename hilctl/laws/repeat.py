from dataclasses import dataclass

from hilctl.knowledge.knowledge import Knowledge
from hilctl.laws.law import Law
from hilctl.lifted.trial_map import TrialMap
from hilctl.task.trial import History, Update


@dataclass(frozen=True, kw_only=True)
class Repeat(Law):
    """The same input again: for production, for measuring noise, and for identification."""

    def check(self, model: TrialMap) -> None:
        """Any model will do."""

    def update(self, known: Knowledge, history: History) -> Update:
        return Update(history.latest.u)
