from dataclasses import dataclass

from hilctl.laws.law import Law
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.trial import History, Update


@dataclass(frozen=True, kw_only=True)
class Repeat(Law):
    """The same input again: for production, for measuring noise, and for identification."""

    def check(self, model: Lifted) -> None:
        """Any model will do."""

    def update(self, model: Lifted, history: History) -> Update:
        return Update(history.latest.u)
