"""The law that needs no tuning. docs/adaptive.md explains it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hilctl.estimation.estimate import Estimate
from hilctl.knowledge.forecast import Forecast
from hilctl.laws.damping import continuation, damping
from hilctl.laws.extrapolation import (
    allowed_share,
    continued,
    share_within_step,
    summary,
    was_accurate,
)
from hilctl.laws.law import EstimatingLaw
from hilctl.laws.trust_region import TrustRegion
from hilctl.lifted.trial_map import TrialMap
from hilctl.optimal.best_input import check_optimizing, partway
from hilctl.optimal.newton import newton_step
from hilctl.settings import Table, to_table
from hilctl.signals.signal import Signal
from hilctl.task.trial import History, Update


@dataclass(frozen=True, kw_only=True)
class Adaptive(EstimatingLaw):
    """Learns the model as well as the input, and steps on the error that will repeat."""

    keeps_limits = True
    ends_smoothly = True

    def check(self, model: TrialMap) -> None:
        check_optimizing(model)

    def learned_from(self, memory: Table) -> int | None:
        base = TrustRegion.remembered(memory.get("region", {})).base
        return base if base >= 0 else None

    def step(self, estimate: Estimate, history: History) -> Update:
        region = TrustRegion.remembered(history.memory.get("region", {}))
        base, notes = region.judge(estimate, history.latest.number)
        evidence = estimate.evidence
        start = evidence.trial(base).u

        error = estimate.posterior.repeating(base, ahead=estimate.belief.is_drifting).error
        if history.memory.get("shortened") and base != region.base:
            wanted = continued(estimate, region.base, base, error)
        else:
            wanted = estimate.correction.undo(error)
        wanted = region.confine(estimate, wanted, error)
        update, most = _input_for(estimate, base, wanted, region.damping)
        is_accurate = was_accurate(estimate, region.base, base, history.memory.get("change", []))
        share = min(most, allowed_share(estimate, start, update.u, is_accurate))
        if share < 1:
            wanted = share * wanted
            update = _shortened(estimate, base, update, share)

        caused = evidence.simulate(update.u) - evidence.expected(base)
        region.remember(estimate, base, wanted, caused)
        memory: Table = {"region": to_table(region)}
        if estimate.given.explored is not None:
            memory["shortened"] = share < 1
            memory["change"] = summary(estimate, base, estimate.correction(caused))
        return replace(update, memory=memory).noting(*notes)


def _input_for(estimate: Estimate, base: int, wanted: Signal, share: float) -> tuple[Update, float]:
    """The input that changes the model's scaled output by `wanted`, at that share of damping, and
    the share of the step to it that u_step allows."""
    known, scales = estimate.knowledge, estimate.evidence.scales
    trial = estimate.evidence.trial(base)
    change = np.zeros_like(trial.error)
    change[known.task.rows] = wanted * scales
    q = np.array([estimate.belief.weights]) / scales**2
    cost = damping(estimate, trial.u, share)
    pull = continuation(known.model, trial.u, share)
    solve = partial(newton_step, known.model, change=change, damping=cost, q=q, pull=pull)
    forecast = Forecast(known, trial)
    if known.task.space is None and forecast.limits.around is not None:
        # The best step within u_step is bang-bang, and its edges would stay in the input for good.
        update = solve(replace(forecast, allows_any_step=True))
        if most := share_within_step(forecast, update.u):
            return update, most
    return solve(forecast), 1.0


def _shortened(estimate: Estimate, base: int, update: Update, share: float) -> Update:
    forecast = Forecast(estimate.knowledge, estimate.evidence.trial(base))
    return partway(estimate.knowledge.model, forecast, update.u, share)
