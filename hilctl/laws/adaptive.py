"""The law that needs no tuning. docs/adaptive.md explains it."""

from dataclasses import dataclass, replace

import msgspec

from hilctl.estimation.estimate import Estimate
from hilctl.laws.law import EstimatingLaw
from hilctl.laws.trust_region import TrustRegion
from hilctl.optimal.best_input import check_optimizing
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.trial import History, Update
from hilctl.settings import to_table


@dataclass(frozen=True, kw_only=True)
class Adaptive(EstimatingLaw):
    """Learns the model as well as the input, and steps on the error that will repeat."""

    keeps_limits = True

    def check(self, model: Lifted) -> None:
        check_optimizing(model)

    def step(self, estimate: Estimate, history: History) -> Update:
        region = msgspec.convert(history.memory.get("region", {}), TrustRegion)
        base, notes = region.judge(estimate, history.latest.number)
        update = region.step(estimate, base)
        memory = {"region": to_table(region), "parameters": estimate.belief.parameters}
        return replace(update, memory=memory).noting(*notes)
