"""The law that needs no tuning. docs/adaptive.md explains it."""

from dataclasses import dataclass, replace

from hilctl.estimation.estimate import Estimate
from hilctl.laws.law import EstimatingLaw
from hilctl.laws.trust_region import TrustRegion
from hilctl.lifted.trial_map import TrialMap
from hilctl.optimal.best_input import check_optimizing
from hilctl.settings import Table, to_table
from hilctl.task.trial import History, Update


@dataclass(frozen=True, kw_only=True)
class Adaptive(EstimatingLaw):
    """Learns the model as well as the input, and steps on the error that will repeat."""

    keeps_limits = True

    def check(self, model: TrialMap) -> None:
        check_optimizing(model)

    def step(self, estimate: Estimate, history: History) -> Update:
        region = TrustRegion.remembered(history.memory.get("region", {}))
        base, notes = region.judge(estimate, history.latest.number)
        update = region.step(estimate, base)
        return replace(update, memory={"region": to_table(region)}).noting(*notes)

    def learned_from(self, memory: Table) -> int | None:
        base = TrustRegion.remembered(memory.get("region", {})).base
        return base if base >= 0 else None
