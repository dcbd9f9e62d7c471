"""hilctl's NILC against the thesis's dense method, on the 949-sample mass-spring."""

import casadi
import numpy as np
from timing import finish, seconds, verdict

import hilctl
from hilctl.knowledge.knowledge import Knowledge
from hilctl.laws.nilc import Newton
from hilctl.task.trial import History, Trial

TS, SAMPLES, DEGREE = 0.01, 951, 2
REFERENCE = np.sin(np.maximum(np.arange(SAMPLES) - 1, 0) * TS)[:, None]
PARAMETERS = {"m": 1.0, "rho0": 1.0, "rho1": 1.0, "nu": 1.0, "kappa0": 4.0, "kappa1": 1.0}
U = 2 * np.sin(np.arange(SAMPLES) * TS + 1)[:, None]


def update(k, x, u, p):
    spring = casadi.if_else(x[0] > 0, p["kappa0"], p["kappa1"]) * x[0] ** 3
    force = p["rho0"] * u[0] + p["rho1"] * casadi.atan(u[0]) - p["nu"] * (x[1] - x[0]) / TS
    return [x[1], 2 * x[1] - x[0] + TS**2 * (force - spring) / p["m"]]


def dense():
    """Compose the model along the trial, differentiate it, and solve with the N×N Jacobian."""
    u, x, y = casadi.SX.sym("u", SAMPLES - DEGREE), [0.0, 0.0], []
    for k in range(SAMPLES - DEGREE):
        x = update(k, x, [u[k]], PARAMETERS)
        y.append(x[1])
    jacobian = casadi.Function("jacobian", [u], [casadi.jacobian(casadi.vertcat(*y), u)])
    return lambda: U[:-DEGREE] + np.linalg.solve(jacobian(U[:-DEGREE]).full(), REFERENCE[DEGREE:])


def sweep():
    model = hilctl.Model(update, lambda k, x, u, p: [x[0]], [0.0, 0.0], TS, PARAMETERS)
    settings = {"model": model, "reference": REFERENCE, "law": {"kind": "nilc"}}
    lifted, law = hilctl.Experiment.from_settings(settings).trial_map, Newton()
    trial = Trial(0, U, 0 * REFERENCE, REFERENCE)
    return lambda: law.update(Knowledge.of(lifted), History(trial, {}, lambda number: trial)).u[
        :-DEGREE
    ]


sweep()()  # the imports and CasADi's own start-up count for neither side
first = {method: seconds(lambda method=method: method()(), 3) for method in (dense, sweep)}
slow, fast = dense(), sweep()
later = {dense: seconds(slow, 10), sweep: seconds(fast, 200)}
difference = np.abs(fast() - slow()).max() / np.abs(slow()).max()
assert difference < 1e-8, "the two methods must compute the same update"

for title, times, target in [("an update", later, 40), ("set-up and first update", first, 100)]:
    figures = f"{1000 * times[dense]:.0f} ms dense / {1000 * times[sweep]:.2f} ms"
    verdict(f"NILC, {title}: {figures}", times[dense] / times[sweep], least=target)
finish()
