from dataclasses import dataclass

import numpy as np

from hilctl.errors import InputError
from hilctl.knowledge.knowledge import Knowledge
from hilctl.laws.filtered import FilteredLaw
from hilctl.lifted.trial_map import TrialMap
from hilctl.settings import Positive
from hilctl.task.trial import History, Update


@dataclass(frozen=True, kw_only=True)
class ModelFree(FilteredLaw):
    """Δu = gain · Gᵀ e, with Gᵀ e measured on the machine in every second trial.

    For a time-invariant G, Gᵀ e is the response to e reversed in time, reversed again. That trial
    adds `probe` times the reversed error to the input. The model gives only the default `probe`,
    1/‖G‖, and the default `gain` is 1/‖G‖² by the largest response measured so far.
    """

    gain: Positive | None = None
    probe: Positive | None = None

    def check(self, model: TrialMap) -> None:
        model.require_one_channel()
        if model.task.space is not None:
            raise InputError("its extra trial needs a free input, so it cannot take an [input].")
        super().check(model)

    def update(self, known: Knowledge, history: History) -> Update:
        model, trial = known.given, history.latest
        largest = history.memory.get("largest", 0.0)
        if "from" in history.memory:
            base = history.recall(history.memory["from"])
            moved = float(np.linalg.norm(trial.u - base.u))
            largest = max(largest, float(np.linalg.norm(trial.y - base.y)) / moved if moved else 0)
        if scale := history.memory.get("probe"):
            gradient = (trial.y - base.y)[::-1] / scale
            gain = self.gain or (1 / largest**2 if largest else 0.0)
            u = self.shape(model, base.u + gain * gradient)
            return Update(u, {"from": base.number, "largest": largest})
        scale = self.probe or 1 / (largest or model.gains(trial.u).item())
        memory = {"from": trial.number, "largest": largest, "probe": scale}
        note = "The next trial measures the gradient, so its error is no measure of progress."
        notes = () if "from" in history.memory else (note,)
        return Update(trial.u + scale * trial.error[::-1], memory, notes)
