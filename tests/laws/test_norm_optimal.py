import casadi
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hilctl
from harness import relative
from hilctl.knowledge.knowledge import Knowledge
from hilctl.laws.norm_optimal import NormOptimal
from hilctl.task.trial import History, Trial
from systems import bump, dense_jacobian, nonlinear, rngs, roots


def mimo(rng, inputs, outputs):
    a = rng.normal(size=(4, 4))
    b, c, d = (
        rng.normal(size=(4, inputs)),
        rng.normal(size=(outputs, 4)),
        np.zeros((outputs, inputs)),
    )
    return hilctl.LinearModel(0.8 * a / np.abs(np.linalg.eigvals(a)).max(), b, c, d, ts=1.0)


MODELS = {
    "nonlinear": lambda rng: nonlinear(rng, 1, [1.8]),
    "zero on the circle": lambda rng: hilctl.LinearModel.from_zpk(
        [-1, 3], roots(rng, 4, 0, 0.9), 1, ts=1
    ),
    "2 by 2": lambda rng: mimo(rng, 2, 2),
    "wide": lambda rng: mimo(rng, 3, 1),
    "tall": lambda rng: mimo(rng, 1, 2),
}


def update(model, r, u, law, **settings):
    """One update, from a trial in which the model is its own truth."""
    tables = {
        "model": model,
        "reference": r,
        "first_input": u,
        "law": {"kind": "norm-optimal"} | law,
        "guard": {"enabled": False},  # which would stop a step that the limits leave no room for
    }
    with hilctl.Run.create(hilctl.Experiment.from_settings(tables | settings)) as run:
        run.ask()
        run.tell(model.simulate(u))
        return run.ask()


@pytest.mark.parametrize("kind", MODELS)
@given(rng=rngs)
def test_it_is_the_dense_solution(kind, rng):
    model = MODELS[kind](rng)
    r, u = rng.normal(size=(30, model.outputs)), 0.1 * rng.normal(size=(30, model.inputs))
    q, on_input = rng.uniform(0, 2, r.shape), 10 ** rng.uniform(-6, 0, model.inputs)
    law = {
        "error_weight": {"times": list(range(30)), "values": q.tolist()},
        "input_weight": on_input.tolist(),
        "change_weight": {"times": [0, 29], "values": [1e-5, 0.1]},
    }
    on_change = np.repeat(np.linspace(1e-5, 0.1, 30), model.inputs)
    s, w = np.sqrt(q.ravel()), np.sqrt(np.tile(on_input, 30))
    rows = np.vstack([s[:, None] * dense_jacobian(model, u), np.diag(w), np.diag(on_change**0.5)])
    wanted = np.concatenate([s * (r - model.simulate(u)).ravel(), -w * u.ravel(), 0 * w])
    # Refined in extended precision, or the oracle's own error would be the larger.
    dense, long = np.zeros(u.size), rows.astype(np.longdouble)
    for _ in range(4):
        dense += np.linalg.solve(rows.T @ rows, (long.T @ (wanted - long @ dense)).astype(float))
    assert relative(update(model, r, u, law) - u, dense) < 1e-8


def test_the_printhead_with_its_tiny_markov_parameters_and_two_locations():
    model, r = hilctl.Experiment.load("printhead").model, 0.01 * bump(80, 10)
    u = np.zeros((80, 1))
    with hilctl.Run.create(
        hilctl.Experiment.from_settings(
            {
                "model": model,
                "reference": r,
                "law": {"kind": "norm-optimal", "change_weight": 1e-10},
            }
        )
    ) as run:
        run.ask(), run.tell(y := model.simulate(u, r))
        found = run.ask()
    g = dense_jacobian(model, u, r)
    expected = np.linalg.lstsq(np.vstack([g, 1e-5 * np.eye(80)]), np.vstack([r - y, u]))[0]
    assert relative(found, expected) < 1e-8


@pytest.mark.parametrize("kind", ["zero on the circle", "2 by 2", "wide", "tall"])
@given(rng=rngs, unit=st.sampled_from([1e-6, 1.0, 1e4]), weight=st.sampled_from([1e-5, 1e-2]))
def test_with_limits_it_is_the_dense_qp_and_meets_them_exactly(kind, rng, unit, weight):
    model = MODELS[kind](rng)
    r = unit * bump(40, 5) * rng.uniform(0.5, 1, model.outputs)
    u, law = np.zeros((40, model.inputs)), {"input_weight": weight / 10, "change_weight": weight}
    free = update(model, r, u, law)
    top, rate = (0.7 * float(np.abs(s).max()) for s in (free, np.diff(free, axis=0)))
    limits = {"u_min": -top, "u_max": top, "u_rate": rate, "y_max": 0.8 * float(r.max())}
    found = update(model, r, u, law, limits=limits)
    assert np.abs(found).max() <= top and np.abs(np.diff(found, axis=0, prepend=0)).max() <= rate

    g, steps = (
        dense_jacobian(model, u),
        np.kron(np.diff(np.eye(40), axis=0, prepend=0), np.eye(model.inputs)),
    )
    h, a = casadi.DM(g.T @ g + 1.1 * weight * np.eye(u.size)), casadi.DM(np.vstack([g, steps]))
    solver = casadi.conic(
        "qp",
        "daqp",
        {"h": h.sparsity(), "a": a.sparsity()},
        {"daqp": {"primal_tol": 1e-12, "dual_tol": 1e-14}},
    )
    upper = np.repeat([limits["y_max"], rate], [len(g), len(steps)]) / unit
    lower = np.repeat([-np.inf, -rate], [len(g), len(steps)]) / unit
    dense = solver(
        h=h, g=-g.T @ r.ravel() / unit, a=a, lba=lower, uba=upper, lbx=-top / unit, ubx=top / unit
    )
    assert relative(found, unit * dense["x"].full()) < 1e-6


def test_an_infeasible_problem_names_the_limits_in_the_way():
    # Left to itself the output drifts up, and the input is too weak to hold it.
    drifting = hilctl.AffineLocation([[0.9]], [1.0], [1.0], f=[1.0])
    model, zero = hilctl.PiecewiseAffineModel([drifting], ts=1.0), np.zeros((30, 1))
    limits = {"u_min": -0.5, "u_max": 1, "u_rate": 10, "y_min": -5, "y_max": 2}
    experiment = hilctl.Experiment.from_settings(
        {"model": model, "reference": zero, "law": {"kind": "norm-optimal"}, "limits": limits}
    )
    trial = Trial(0, zero, model.simulate(zero), -model.simulate(zero))
    with pytest.raises(
        hilctl.LimitError, match=r"within limits.u_min keeps .* within limits.y_max\.$"
    ):
        NormOptimal().update(Knowledge.of(experiment.trial_map), History(trial, {}, None))


@pytest.mark.parametrize("law", ["norm-optimal", "adaptive"])
@pytest.mark.parametrize("name", ["printhead", "cart-pendulum"])
def test_it_learns_within_limits_on_the_built_in_machines(law, name):
    limits = {
        "printhead": {"u_min": -0.4, "u_max": 0.4, "u_rate": 20.0},
        "cart-pendulum": {"u_min": -0.05, "u_max": 0.05, "y_max": 0.3},
    }[name]
    changes = {"law.kind": law, "trials": 5, "limits": limits}
    records = hilctl.run(hilctl.Experiment.load(name, changes), "run")
    assert records[-1].nrmse < 0.75 * records[0].nrmse
    with hilctl.Results("run") as results:
        assert results.signals(4)["u"].max() == pytest.approx(limits["u_max"], rel=1e-6)


def test_weights_of_the_wrong_shape_are_named():
    with pytest.raises(hilctl.InputError, match="input_weight: it needs one number, or 1"):
        hilctl.Experiment.load(
            "printhead", {"law.kind": "norm-optimal", "law.input_weight": [1, 2]}
        )
