"""What a model has wrong along an unstable motion, found without any named parameter.

There an error that depends on the state cannot be learned as a signal in time, because each trial
falls in another way. So it is fitted as a function: a further input that is linear in the input,
the state and the model's own drift. A wrong inertia, gain, weight or damping is of that form.
"""

from collections.abc import Sequence

import casadi

from hilctl.estimation.parameters import fit_parameters
from hilctl.lifted.state_map import StateMap
from hilctl.models.constraints import Expressions
from hilctl.models.dynamics import Dynamics
from hilctl.models.model import Model
from hilctl.signals.signal import Signal

# The fit's time grows with the square of their number, so a larger model goes without.
MAX_COEFFICIENTS = 60


def fit_input_error(lifted: StateMap, records: Sequence[tuple[Signal, Signal]]) -> StateMap:
    """With the fitted error built into the model. Its own parameters stay fixed."""
    model = lifted.model
    if model.inputs * (model.inputs + 2 * model.states) > MAX_COEFFICIENTS:
        return lifted
    fit = fit_parameters(lifted.with_model(_extended(model)), records, {}, unstable=True)
    return lifted.with_model(fit.model)


def _extended(model: Model) -> Model:
    """Its parameters are the error's coefficients alone, and the model's own are built in."""
    step = model.dynamics.step
    values = model.parameter_vector
    x, u, w = (casadi.SX.sym(name, step.size1_in(i)) for i, name in enumerate("xuw"))
    regressors = casadi.vertcat(u, x, step(x, 0 * u, w, values)[0] - x)
    coefficients = casadi.SX.sym("c", model.inputs, regressors.numel())
    results = step(x, u + coefficients @ regressors, w, values)
    function = casadi.Function("model", [x, u, w, casadi.vec(coefficients)], list(results))
    zeros = {f"c{i}": 0.0 for i in range(coefficients.numel())}
    extended = Model.from_step(function, model.x0, model.ts, zeros)
    extended.dynamics = Dynamics(function, model.dynamics.table)
    extended._u0, extended._y0 = model.u0, model.y0
    extended.feedback = model.feedback
    if model.constraints is not None:
        extended.constraints = model.constraints.with_fixed(values, len(zeros))
    if isinstance(model.effort, Expressions):
        extended.effort = model.effort.with_fixed(values, len(zeros))
    return extended
