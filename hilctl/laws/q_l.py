from dataclasses import dataclass
from functools import partial

import numpy as np

from hilctl.errors import InputError
from hilctl.laws.filtered import StepLaw
from hilctl.lifted.trial_map import TrialMap
from hilctl.settings import Count
from hilctl.signals.signal import Signal
from hilctl.task.trial import Trial


@dataclass(frozen=True, kw_only=True)
class QL(StepLaw):
    """u⁺ = Q (u + L e) with your own L = gain · z^lead · num(z) / den(z), in falling powers."""

    num: tuple[float, ...]
    den: tuple[float, ...] = (1.0,)
    lead: Count = 0
    gain: float = 1.0

    def check(self, model: TrialMap) -> None:
        model.require_one_channel()
        if not any(self.num) or not any(self.den[:1]) or np.any(np.abs(np.roots(self.den)) > 1):
            raise InputError("L needs a num, and a stable den whose first term is not 0.")
        super().check(model)

    def step(self, model: TrialMap, trial: Trial) -> Signal:
        from scipy.signal import lfilter

        # L may be improper: the whole error is known, so it can look ahead.
        lead = self.lead + len(self.num) - len(self.den)
        filtered = model.task.horizon.filtered(
            partial(lfilter, self.num, self.den, axis=0), model.task.bridged(trial.error)
        )
        return self.gain * model.task.horizon.advanced(filtered, lead)
