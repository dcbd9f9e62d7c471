"""What a model has wrong along an unstable motion, found without any named parameter.

There an error that depends on the state cannot be learned as a signal in time, because each trial
falls in another way. So it is fitted as a function: a further input that is linear in the input,
the state and the model's own drift. A wrong inertia, gain, weight or damping is of that form.
"""

from collections.abc import Sequence

import casadi

from hilctl.estimation.parameters import fit_parameters
from hilctl.models.dynamics import Dynamics
from hilctl.models.model import Model
from hilctl.optimal.lifted import Lifted
from hilctl.signals.signal import Signal

# The fit's time grows with the square of their number, so a larger model goes without.
MAX_COEFFICIENTS = 60


def fit_input_error(task: Lifted, records: Sequence[tuple[Signal, Signal]]) -> Lifted:
    """The task, for a model that has the fitted error built in. Its own parameters stay fixed."""
    model = task.model
    if model.inputs * (model.inputs + 2 * model.states) > MAX_COEFFICIENTS:
        return task
    fit = fit_parameters(task.corrected(_extended(model)), records, {}, unstable=True)
    return task.corrected(fit.model)


def _extended(model: Model) -> Model:
    step, values = model.dynamics.step, model.parameter_vector
    x, u, w = (casadi.SX.sym(name, step.size1_in(i)) for i, name in enumerate("xuw"))
    regressors = casadi.vertcat(u, x, step(x, 0 * u, w, values)[0] - x)
    coefficients = casadi.SX.sym("c", model.inputs, regressors.numel())
    results = step(x, u + coefficients @ regressors, w, values)
    function = casadi.Function("model", [x, u, w, casadi.vec(coefficients)], list(results))
    zeros = {f"c{i}": 0.0 for i in range(coefficients.numel())}
    extended = Model.from_step(function, model.x0, model.ts, zeros)
    extended.dynamics = Dynamics(function, model.dynamics.table)
    return extended
