"""How far a step may go: beyond the inputs that a probed model rests on, and under u_step."""

import numpy as np

from hilctl.estimation.estimate import Estimate
from hilctl.knowledge.forecast import Forecast
from hilctl.signals.metrics import sizes
from hilctl.signals.signal import Signal

# In units of the largest departure so far from trial 0's input: a step that goes further than the
# first is halved, and none goes further than the second.
_NEAR, _FAR = 1.2, 2.0
# After a step that did what was predicted to this share, the next may go this far in full.
_ACCURATE, _FAR_IF_ACCURATE = 0.05, 8.0
_STRETCHES = 16
# A step is not scaled down to u_step if cutting off its peaks would leave so many times as much.
_PEAKED = 2.5


def allowed_share(estimate: Estimate, base: Signal, u: Signal, was_accurate: bool) -> float:
    """Of the step from the input `base` to u."""
    explored = estimate.given.explored
    if explored is None:
        return 1.0
    start = base - explored.centre
    step = u - base
    reach = np.maximum(explored.reach, np.abs(start).max(axis=0))
    if np.all(np.abs(start + step) <= _NEAR * reach):
        return 1.0
    bound = (_FAR_IF_ACCURATE if was_accurate else _FAR) * reach
    is_moving = step != 0
    room = (bound - np.sign(step) * start)[is_moving] / np.abs(step[is_moving])
    return float(min(room.min(), 1.0 if was_accurate else 0.5))


def share_within_step(forecast: Forecast, u: Signal) -> float | None:
    """Of the step to u, that keeps all the limits. None if a few samples would hold up the rest."""
    assert forecast.base is not None
    base = forecast.base.u
    step = u - base
    cut = np.clip(u, *forecast.limits.input_range(len(u))) - base
    is_cut = cut != step
    if not is_cut.any():
        return 1.0
    if not step.any():
        return None
    with np.errstate(divide="ignore"):
        share = float(np.min(cut[is_cut] / step[is_cut]))
    # Each input has a unit of its own.
    peaks = sizes(step)
    least = np.linalg.norm(cut / peaks) / np.linalg.norm(step / peaks) / _PEAKED
    if not least < share < 1 or forecast.judge(base + share * step).breach:
        return None
    return share


def summary(estimate: Estimate, base: int, change: Signal) -> list[float]:
    """A change of the output from the base trial's, in few enough numbers to remember: its
    component along that trial's error, in each of a few stretches of the trial."""
    error = estimate.evidence.error(base)
    starts = np.unique(np.linspace(0, len(error), _STRETCHES, endpoint=False).astype(int))
    along = np.add.reduceat(np.sum(change * error, axis=1), starts)
    lengths = np.sqrt(np.add.reduceat(np.sum(error**2, axis=1), starts))
    return (along / np.where(lengths > 0, lengths, 1.0)).tolist()


def was_accurate(estimate: Estimate, origin: int, number: int, predicted: list[float]) -> bool:
    """Whether the step between two trials did what the `summary` of its prediction said. That was
    made before the step, since a model that is fitted afterwards explains any."""
    if not predicted or origin == number:
        return False
    measured = summary(estimate, origin, estimate.evidence.step(origin, number).measured)
    return bool(
        np.linalg.norm(np.subtract(measured, predicted)) < _ACCURATE * np.linalg.norm(predicted)
    )


def continued(estimate: Estimate, origin: int, number: int, error: Signal) -> Signal:
    """The change of the model's output for an error that a shortened step has left.

    Most of that error is more of what the step removed. The correction is cautious about all that
    no step has tried, but along this one there is nothing to be cautious about.
    """
    tried = estimate.evidence.step(origin, number).expected
    effect = estimate.correction(tried)
    times = max(np.vdot(error, effect) / (np.vdot(effect, effect) or np.inf), 0.0)
    return times * tried + estimate.correction.undo(error - times * effect)
