"""norm-optimal against the dense lifted solve, at 1,000 samples."""

import numpy as np
import scipy.linalg
from timing import finish, seconds, verdict

import hilctl
from hilctl.journal.journal import Plan

ON_INPUT, ON_CHANGE = 1e-5, 1e-4
law = {"law.kind": "norm-optimal", "law.input_weight": ON_INPUT, "law.change_weight": ON_CHANGE}
experiment = hilctl.Experiment.load("unstable-zero", law | {"reference.duration": 999 * 0.016})
with hilctl.Run.create(experiment) as run, experiment.connect() as plant:
    run.step(plant)
    g = np.tril(scipy.linalg.toeplitz(experiment.model.simulate(np.eye(1000)[0])[:, 0]))
    error = run.signals(0)["e"]

    def dense():
        """G is given, which flatters it: a nonlinear model's would have to be built each time."""
        normal = g.T @ g + (ON_INPUT + ON_CHANGE) * np.eye(1000)
        return scipy.linalg.cho_solve(scipy.linalg.cho_factor(normal), g.T @ error)

    assert np.allclose(dense(), run.ask(), atol=1e-8)
    slow, fast = seconds(dense, 10), seconds(lambda: run.solver.propose(Plan(run.law, 0)), 30)
verdict(
    f"dense ({1e3 * slow:.1f} ms) over norm-optimal ({1e3 * fast:.2f} ms)", slow / fast, least=10
)
finish()
