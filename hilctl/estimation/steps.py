"""Which steps between trials the correction is fitted to."""

import numpy as np

from hilctl.estimation.bands import power
from hilctl.estimation.belief import Belief
from hilctl.estimation.evidence import Evidence
from hilctl.estimation.step import SMALL_STEP
from hilctl.estimation.tuning import STEPS
from hilctl.signals.signal import Array

# Of the kept steps, only so many of the oldest may be dropped.
_OLDEST = STEPS // 2 + 2


def keep_step(belief: Belief, evidence: Evidence, white: Array, gain: float) -> bool:
    """Keep the step to the latest trial if it shows anything, and return whether it does.

    `white` (outputs,) is the noise's variance, and `gain` the correction's so far.
    """
    *earlier, latest = (n for n in belief.window if n >= belief.changed)
    if not earlier:
        return False
    # Steps that each drown in the noise can add up to one that does not.
    steady = (n for n in earlier if n >= belief.steady_since)
    distant = next((n for n in steady if evidence.step(n, latest).is_small(white)), earlier[-1])
    for origin in (evidence.parent(latest, earlier), distant):
        step = evidence.step(origin, latest)
        # One with no response may have met a drift or a dead sensor, so it shows nothing.
        if step.has_response(white, gain):
            break
    else:
        return False
    if not step.expected.any():
        return False
    belief.steps.append((origin, latest))
    if len(belief.steps) > STEPS:
        del belief.steps[_least_useful(belief, evidence, white, gain)]
    return True


def is_of_the_noise(belief: Belief, evidence: Evidence) -> bool:
    """Whether the latest step is about as large as the usual innovation.

    Over the first few steps the innovations are the model's error, and say nothing of the noise.
    """
    if len(belief.steps) < STEPS // 2:
        return False
    noise = np.median(belief.innovations) / 2  # an innovation has that of two trials
    return bool(power(evidence.step(*belief.steps[-1]).measured) < SMALL_STEP * noise)


def _least_useful(belief: Belief, evidence: Evidence, white: Array, gain: float) -> int:
    """The old step with the least share of the information, summed over outputs and bands."""
    steps = [evidence.step(*pair) for pair in belief.steps]
    information = np.array([step.information(white, gain) for step in steps])
    shares = np.sum(information / (information.sum(axis=0) + 1e-300), axis=(1, 2))
    return int(np.argmin(shares[:_OLDEST]))
