"""A measured trial's effort, and what the trial broke of the limits that only a model can show."""

import numpy as np

from hilctl.knowledge.forecast import Forecast
from hilctl.knowledge.knowledge import Knowledge
from hilctl.lifted.trial_map import TrialMap
from hilctl.signals.signal import Signal

_NOTED = 0.01  # of a limit, by which a measured effort must pass it, since that is noisy


def with_effort(
    model: TrialMap, u: Signal, signals: dict[str, Signal]
) -> tuple[dict[str, Signal], list[str]]:
    """The plant's signals, with `effort` if there is a controller, and the notes.

    An effort that the plant itself measured is then kept as `plant_effort`.
    """
    task = model.task
    u, y = task.rates.sampled(u), task.rates.sampled(signals["y"])
    is_alone = bool(np.all(u == task.u0))
    notes = []
    with np.errstate(all="ignore"):
        if (effort := model.effort(u, y)) is not None:
            signals = _with_room_for("effort", signals) | {"effort": task.rates.held(effort)}
            notes += [
                f"With the feedback alone, the {margin}." if is_alone else f"The {margin}."
                for margin in task.limits.effort_margins(effort)
                if margin.margin < (0 if is_alone else -_NOTED * abs(margin.bound))
            ]
        if is_alone and model.model.constraints is not None:
            notes += [
                f"Even with no input, the model predicts that {margin}."
                for margin in Forecast(Knowledge.of(model)).judge(u).margins
                if margin.limit == "constraint" and margin.margin < 0
            ]
    return signals, notes


def _with_room_for(name: str, signals: dict[str, Signal]) -> dict[str, Signal]:
    other = f"plant_{name}"
    while other in signals:
        other = f"plant_{other}"
    return {other if key == name else key: values for key, values in signals.items()}
