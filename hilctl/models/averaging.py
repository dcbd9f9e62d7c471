"""A nonlinear model in a periodic task: its slopes, averaged over one period at rest."""

import numpy as np

from hilctl.errors import InputError, located
from hilctl.models.affine import AffineLocation
from hilctl.models.constraints import Expressions
from hilctl.models.linear import LinearModel
from hilctl.models.model import Model
from hilctl.signals.signal import Array, Signal


def averaged(model: Model, reference: Signal) -> LinearModel:
    """It stands for G alone: the output at rest is still the nonlinear one."""
    u, w = np.tile(model.u0, (len(reference), 1)), model.dynamics.schedule(reference)
    x, p = model.settle(u, w).x, model.parameter_vector
    if not np.isfinite(x).all():
        raise InputError("the model has no steady state: its output grows without bound.")
    system = model.dynamics.jacobians(x, u, w, p)
    a, b = system.a.mean(axis=0), system.b.mean(axis=0)

    def with_output(c: Array, d: Array, level: Array | float) -> LinearModel:
        c, d = c.mean(axis=0), d.mean(axis=0)
        location = AffineLocation(a, b, c, d, f=-b @ model.u0, g=level - d @ model.u0)
        return LinearModel.from_location(location, model.ts, None)

    linear = with_output(system.c, system.d, 0.0)
    with located("the model, averaged over a period"):
        linear.check_stable(periodic=True)
    linear._u0, linear.feedback = model.u0, model.feedback
    if isinstance(model.effort, Expressions):
        values, c, d = model.effort.along(x, u, w, p)
        linear.effort = with_output(c, d, values.mean(axis=0))
    return linear
