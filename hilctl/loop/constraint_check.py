"""Judging an input by the effort limits and the model's own constraints."""

from dataclasses import dataclass, field

import numpy as np

from hilctl.experiment.experiment import Experiment
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.trial import Trial
from hilctl.signals.limits import Margin
from hilctl.signals.signal import Signal

_ACCURACY = 1e-3  # of a constraint's range, which a solver may miss it by
_NOTED = 0.01  # of a limit, by which a measured effort must pass it, since that is noisy


@dataclass(frozen=True)
class Verdict:
    """`breach` is why the input must not be applied, if it must not."""

    margins: list[Margin] = field(default_factory=list)
    breach: str | None = None


def judge(model: Lifted, u: Signal, base: Trial | None) -> Verdict:
    """A law is not to blame for a sample that is as bad with no input, or in its base trial."""
    if (found := model.constraints(u, base)) is None:
        return Verdict()
    if not np.isfinite(found.values).all():
        return Verdict(breach="the predicted constraints are not finite")
    excused = np.zeros_like(found.values)
    for other in [model.rest_input(), *([] if base is None else [base.u])]:
        if constraints := model.constraints(other, base):
            excused = np.fmax(excused, constraints.values)
    excess = found.values - excused - _ACCURACY * np.abs(found.values).max(axis=0)
    bounds, ts = _effort_bounds(model, len(found.names)), model.model.ts

    def margin(column: int, k: int) -> Margin:
        name, over = found.names[column], float(found.values[k, column])
        if column >= len(bounds):
            return Margin("constraint", 0.0, name, over, k * ts, -over)
        limit, bound = bounds[column]
        value = bound + (over if limit == "effort_max" else -over)
        return Margin(limit, bound, name.replace(limit, "effort"), value, k * ts, -over)

    margins = [margin(i, int(k)) for i, k in enumerate(found.values.argmax(axis=0))]
    if not len(broken := np.flatnonzero(excess.max(axis=0) > 0)):
        return Verdict(margins)
    column = int(broken[0])
    worst = margin(column, int(np.argmax(excess[:, column])))
    return Verdict(margins, f"the model predicts that {_told(worst)}")


def effort_and_notes(
    experiment: Experiment, u: Signal, y: Signal
) -> tuple[dict[str, Signal], list[str]]:
    """A measured trial's signal `effort`, if there is a controller, and what the trial broke."""
    model, ratio, signals, notes = experiment.lifted, experiment.ratio, {}, []
    alone = bool(np.all(u == model.model.u0))
    with np.errstate(all="ignore"):
        if (effort := model.effort(u[::ratio], y[::ratio])) is not None:
            signals["effort"] = np.repeat(effort, ratio, axis=0)[: len(u)]
            notes += [
                f"With the feedback alone, the {m}." if alone else f"The {m}."
                for m in model.limits.effort_margins(effort, model.model.ts)
                if m.margin < (0 if alone else -_NOTED * abs(m.bound))
            ]
        if alone and model.model.constraints is not None:
            notes += [
                f"Even with no input, the model predicts that {_told(m)}."
                for m in judge(model, u[::ratio], None).margins
                if m.limit == "constraint" and m.margin < 0
            ]
    return signals, notes


def _effort_bounds(model: Lifted, columns: int) -> list[tuple[str, float]]:
    """The limit and bound of each of the constraints' first columns, which are the effort's."""
    own = model.nominal.model.constraints
    limits = [n for n in ("effort_min", "effort_max") if getattr(model.limits, n) is not None]
    channels = (columns - (len(own.names) if own else 0)) // (len(limits) or 1)
    return [
        (name, float(bound))
        for name in limits
        for bound in np.broadcast_to(getattr(model.limits, name), channels)
    ]


def _told(m: Margin) -> str:
    if m.limit != "constraint":
        return str(m)
    return f'its constraint "{m.signal}" reaches {m.value:.6g} at t = {m.time:g} s, which is over 0'
