"""A Python model's own constraints, against a general optimiser."""

import numpy as np
import pytest
from scipy import optimize

import hilctl
from hilctl.knowledge.forecast import Forecast
from hilctl.knowledge.knowledge import Knowledge
from hilctl.laws.norm_optimal import NormOptimal
from hilctl.lifted.choice import lift_at_own_rate
from hilctl.optimal.newton import newton_step
from hilctl.optimal.tracking import Damping
from hilctl.task.limits import Limits
from hilctl.task.trial import History, Trial

REFERENCE = np.sin(np.linspace(0, np.pi, 25))[:, None] ** 2
MOST_POWER, DAMPING = 0.15, 1e-2


def task(constraints, **limits):
    model = hilctl.Model(
        lambda k, x, u, p: [0.7 * x[0] - 0.05 * x[0] ** 3 + u[0]],
        lambda k, x, u, p: [x[0]],
        [0.0],
        1.0,
        constraints=constraints,
    )
    rest = 0 * REFERENCE
    return lift_at_own_rate(model, REFERENCE, limits_table=Limits(**limits)), Trial(
        0, rest, rest, REFERENCE
    )


def power(k, x, u, p):
    """At rest it has no slope, so one linearisation cannot see it."""
    return {"power": x[0] * u[0] - MOST_POWER}


def test_a_newton_step_meets_a_nonlinear_constraint_at_nearly_the_least_cost():
    model, trial = task(power)

    def cost(u):
        return np.sum((model.simulate(u[:, None]) - REFERENCE) ** 2) + DAMPING * u @ u

    def room(u):
        return MOST_POWER - model.simulate(u[:, None])[:, 0] * u

    u = newton_step(
        model,
        Forecast(Knowledge.of(model), trial),
        REFERENCE,
        Damping(np.full((1, 1), DAMPING)),
        np.ones((1, 1)),
    ).u[:, 0]
    best = optimize.minimize(cost, 0 * u, constraints={"type": "ineq", "fun": room}, tol=1e-10)
    assert room(u).min() == pytest.approx(0, abs=1e-6)
    assert cost(u) == pytest.approx(best.fun, rel=0.02)


def test_norm_optimal_meets_it_too():
    model, trial = task(power)
    u = NormOptimal().update(Knowledge.of(model), History(trial, {}, None)).u
    assert np.max(model.simulate(u) * u) == pytest.approx(MOST_POWER, rel=1e-5)


def test_a_constraint_that_no_input_can_meet_is_named():
    model, trial = task(lambda k, x, u, p: {"warm": 1 - x[0], "calm": u[0] - 9}, u_max=0.1)
    with pytest.raises(hilctl.LimitError, match=r"no input within limits.u_max meets warm\.$"):
        NormOptimal().update(Knowledge.of(model), History(trial, {}, None))
