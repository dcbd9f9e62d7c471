"""Inverting a model from Python, outside any run."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hilctl.errors import SolverError
from hilctl.inversion.settings import Inverted
from hilctl.laws.inverse import Inverse
from hilctl.lifted.choice import lift_at_own_rate, with_states
from hilctl.models.model import Model
from hilctl.settings import convert
from hilctl.signals.signal import as_signal


def invert(model: Model, reference: ArrayLike, **settings: Any) -> Inverted:
    """The bounded input for which the model gives the reference, by the law "inverse"."""
    law = convert(settings, Inverse, "")
    lifted = lift_at_own_rate(model, as_signal(reference, "the reference", channels=model.outputs))
    law.check(lifted)
    with np.errstate(all="ignore"):
        inverted = with_states(lifted).inverse(law.inversion)(lifted.task.reference)
    if not np.isfinite(inverted.u).all():
        raise SolverError("the inverse is not finite.")
    return Inverted(law.shape(lifted, inverted.u), inverted.ambiguous)
