"""Motions that are unstable in open loop."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import hilctl
from hilctl.knowledge.forecast import Forecast
from hilctl.knowledge.knowledge import Knowledge
from hilctl.lifted.choice import lift_at_own_rate
from hilctl.models.linearization import Linearization
from hilctl.optimal.anchor import anchored, growth, is_unstable
from hilctl.optimal.newton import newton_step
from hilctl.optimal.tracking import Damping
from hilctl.task.limits import Limits
from hilctl.task.trial import Trial

SWING = runpy.run_path(Path(__file__).parents[2] / "examples/laws/swing_up.py")
pendulum, reference, errors = SWING["pendulum"], SWING["reference"], SWING["errors"]
BELIEVED, TRUE = SWING["BELIEVED"], SWING["TRUE"]


def swing(values, wanted, limit, damping=1e-6):
    task = lift_at_own_rate(
        pendulum(values), wanted, limits_table=Limits(u_min=-limit, u_max=limit)
    )
    hanging = Trial(0, 0 * wanted, 0 * wanted, wanted)
    return newton_step(
        task,
        Forecast(Knowledge.of(task), hanging),
        wanted,
        Damping(np.array([[damping]])),
        np.ones((1, 1)),
    ).u


@given(st.floats(0.9, 1.1), st.floats(-6, 6), st.booleans())
def test_growth_is_that_of_the_largest_pole_in_any_units(pole, decades, varying):
    a = np.array([[[pole, 10**decades], [0, 1]]]).repeat(100 if varying else 1, axis=0)
    system = Linearization(a, np.ones((1, 2, 1)), np.ones((1, 1, 2)), np.zeros((1, 1, 1)))
    assert system.growth(100) == pytest.approx(max(pole, 1) ** 100)


def test_growth_along_a_hold_is_the_upright_pendulums():
    tasks = [lift_at_own_rate(pendulum(BELIEVED), reference(hold)) for hold in (1, 3)]
    short, long = (growth(m, m.task.rest_input(), m.task.reference) for m in tasks)
    assert np.log(long / short) / 2 == pytest.approx(np.roots([0.1, 0.02, -1]).max(), rel=0.05)
    assert is_unstable(tasks[0]) and not is_unstable(
        lift_at_own_rate(tasks[0].model, reference(3) / 4)
    )


@pytest.mark.parametrize("name", ["cart-pendulum", "mass-spring", "printhead", "ejet"])
def test_the_built_in_machines_are_stable(name):
    assert not is_unstable(hilctl.Experiment.load(name).trial_map)


@pytest.mark.parametrize(("hold", "limit"), [(1, 3), (5, 3), (4, 1.3)])
def test_one_step_swings_the_model_up_and_holds_it(hold, limit):
    wanted = reference(hold)
    u = swing(TRUE, wanted, limit)
    assert np.abs(u).max() <= limit and np.abs(pendulum(TRUE).simulate(u) - wanted).max() < 1e-3


def test_the_step_within_a_tight_limit_is_the_optimum():
    wanted, model = reference(0.4), pendulum(TRUE)
    u = swing(TRUE, wanted, 1.0, 1e-2)

    def residuals(v):
        return np.append(model.simulate(v) - wanted, 0.1 * v)

    best = optimize.least_squares(residuals, u[:, 0], bounds=(-1, 1), max_nfev=8)
    assert np.mean(u > 0.999) > 0.1
    assert np.sum(residuals(u[:, 0]) ** 2) < 1.01 * 2 * best.cost


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_the_anchored_model_falls_as_the_machine_did(noise):
    wanted = reference(3)
    u = swing(BELIEVED, wanted, 3)
    true = pendulum(TRUE).simulate(u)
    y = true + noise * np.random.default_rng(0).normal(size=true.shape)
    task, trial = lift_at_own_rate(pendulum(BELIEVED), wanted), Trial(1, u, y, wanted - y)
    found = anchored(task, trial, noise=noise**2, unstable=True).simulate(u)
    assert np.std(task.simulate(u) - true) > 1 and np.std(found - true) < 1e-6 + noise


@pytest.mark.parametrize(("named", "trials"), [(True, 3), (False, 5)])
@pytest.mark.parametrize(("hold", "limit"), [(1, 3), (3, 1.3)])
def test_adaptive_learns_a_swing_up(hold, limit, named, trials):
    assert errors(hold, limit, {}, named=named, trials=trials)[-1] < 1e-3


def test_norm_optimal_learns_a_swing_up():
    assert errors(1, 1.3, {"kind": "norm-optimal"})[-1] < 1e-3
