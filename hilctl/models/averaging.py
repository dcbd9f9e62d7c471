"""A nonlinear model in a periodic task: its slopes, averaged over one period at rest."""

import numpy as np

from hilctl.errors import InputError, located
from hilctl.models.affine import AffineLocation
from hilctl.models.constraints import Expressions
from hilctl.models.linear import LinearModel
from hilctl.models.loop_response import Effort
from hilctl.models.model import Model
from hilctl.signals.signal import Array, Signal


def averaged(model: Model, reference: Signal, x: Array) -> LinearModel:
    """Along the states x of that period. It stands for G alone, not for the output at rest."""
    u, w = np.tile(model.u0, (len(reference), 1)), model.dynamics.schedule(reference)
    p = model.parameter_vector
    if not np.isfinite(x).all():
        raise InputError("the model has no steady state: its output grows without bound.")
    system = model.dynamics.jacobians(x, u, w, p)
    a, b, c, d = (m.mean(axis=0) for m in (system.a, system.b, system.c, system.d))
    location = AffineLocation(a, b, c, d, f=-b @ model.u0, g=-d @ model.u0)
    linear = LinearModel.from_location(location, model.ts, None)
    with located("the model, averaged over a period"):
        linear.check_stable(periodic=True)
    linear._u0, linear.feedback = model.u0, model.feedback
    if isinstance(model.effort, Expressions):
        level, c, d = (m.mean(axis=0) for m in model.effort.along(x, u, w, p))
        unread = np.zeros((len(d), model.outputs))
        linear.effort = Effort(linear, c, np.column_stack([d, unread, level - d @ model.u0]))
    return linear
