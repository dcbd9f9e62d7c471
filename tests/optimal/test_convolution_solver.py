"""The solvers of a time-invariant linear model, against dense least squares and a dense QP."""

import casadi
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hilctl
from harness import relative
from hilctl.knowledge.constraints import Constraint, Constraints
from hilctl.knowledge.forecast import Forecast
from hilctl.knowledge.knowledge import Knowledge
from hilctl.lifted.choice import lift_at_own_rate
from hilctl.models.convolution import Convolution
from hilctl.models.response import ImpulseModel
from hilctl.optimal import normal
from hilctl.optimal.best_input import best_input
from hilctl.optimal.box import LinearOutputs
from hilctl.optimal.constrained import solve_within
from hilctl.optimal.hankel import realize
from hilctl.optimal.tracking import Tracking
from hilctl.task.horizon import FINITE, PERIODIC
from hilctl.task.limits import Limits
from hilctl.task.trial import Trial
from systems import rngs

SAMPLES = 70
shapes = st.sampled_from([(1, 1), (2, 2), (1, 2), (3, 2)])
few = settings(max_examples=6)


@pytest.fixture(params=["dense", "swept"])
def preconditioner(request, monkeypatch):
    for name in ("_FEW", "_FEW_FOR_INEXACT"):
        monkeypatch.setattr(normal, name, 10**6 if request.param == "dense" else 0)


def response(rng, outputs, inputs, noise=0.0, periods=1):
    """Three modes, with zeros anywhere, and a dead time on each input and each output."""
    poles = rng.uniform(0.5, 0.95, 3) * np.exp(1j * rng.uniform(0, 2, 3))
    residues = rng.normal(size=(outputs, inputs, 3, 2)) @ [1, 1j]
    delays = rng.integers(0, 9, (outputs, 1)) + rng.integers(0, 9, inputs)
    lags = np.arange(periods * SAMPLES)[:, None, None] - delays
    h = np.sum(residues * poles ** lags[..., None], axis=-1).real * (lags >= 0)
    h = h.reshape(periods, SAMPLES, outputs, inputs).sum(axis=0)
    return h + noise * rng.normal(size=h.shape)


def matrix(h, periodic):
    return np.block(
        [[h[i - j] * (periodic or i >= j) for j in range(len(h))] for i in range(len(h))]
    )


def lifted(h, periodic, **limits):
    reference = np.ones((len(h), h.shape[1]))
    return lift_at_own_rate(
        ImpulseModel(h, 1.0),
        reference,
        PERIODIC if periodic else FINITE,
        limits_table=Limits(**limits),
        lead_in=np.inf,
    )


@pytest.mark.usefixtures("preconditioner")
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("weights", ["constant", "varying", "points"])
@few
@given(rng=rngs, shape=shapes, damping=st.sampled_from([1e-2, 1e-6, 1e-10]), noisy=st.booleans())
def test_without_limits_it_is_dense_least_squares(periodic, weights, rng, shape, damping, noisy):
    h = response(rng, *shape, 1e-3 * (noisy and damping > 1e-10))
    system = Convolution(h, periodic)
    error, pull = (rng.normal(size=(SAMPLES, channels)) for channels in shape)
    rows = 1 if weights == "constant" else SAMPLES
    q, r = (rng.uniform(0.1, 2, (rows, channels)) for channels in shape)
    q, r = (
        q * (weights != "points" or rng.random(q.shape) < 0.1),
        r * damping * system.gains(0) ** 2,
    )
    s, w = (np.sqrt(weight + 0 * like).ravel() for weight, like in [(q, error), (r, pull)])
    stacked = np.vstack([s[:, None] * matrix(h, periodic), np.diag(w)])
    dense = np.linalg.lstsq(stacked, np.append(s * error.ravel(), w * pull.ravel()))[0]
    assert relative(Tracking(system, error, q, r, pull).solve(), dense) < 1e-8 + 1e-15 / damping


@pytest.mark.usefixtures("preconditioner")
@pytest.mark.parametrize("periodic", [False, True])
@few
@given(rng=rngs, shape=shapes, unit=st.sampled_from([1e-6, 1.0, 1e4]), weak=st.booleans())
def test_with_limits_it_is_the_dense_qp_and_meets_them_exactly(periodic, rng, shape, unit, weak):
    both = response(rng, shape[0] + 1, shape[1], periods=12 if periodic else 1)
    h, effort = both[:, :-1], both[:, -1:]
    system, u = Convolution(h, periodic), np.zeros((SAMPLES, shape[1]))
    error = np.sin(np.arange(SAMPLES)[:, None] * rng.uniform(0.05, 0.5, shape[0]))
    r = (1e-6 if weak else 1e-3) * system.gains(0)[None] ** 2
    problem = Tracking(system, unit * error, np.ones((1, 1)), r, u)
    g, e, free = matrix(h, periodic), matrix(effort, periodic), problem.solve().ravel() / unit
    steps = np.eye(SAMPLES) - np.roll(np.eye(SAMPLES), 1, axis=0)
    steps = np.kron(steps[0 if periodic else 1 :], np.eye(shape[1]))
    top, rate, most = (0.6 * np.abs(s).max() for s in (free, steps @ free, e @ free))
    limits = {"u_min": -top, "u_max": top, "u_rate": rate, "y_max": 0.7}
    model = lifted(h, periodic, **{name: unit * bound for name, bound in limits.items()})
    values = np.full((SAMPLES, 1), -unit * most)
    constraints = Constraints(
        (Constraint("effort"),), values, lambda: Convolution(effort, periodic)
    )
    outputs = LinearOutputs(np.zeros((2, *error.shape)), np.ones(shape[0]))
    found = solve_within(problem, u, model.task.limits, outputs, constraints)
    assert model.task.limits.input_breach(found) is None

    curvature = casadi.DM(g.T @ g + np.diag(np.tile(r[0], SAMPLES)))
    a, counts = casadi.DM(np.vstack([g, steps, e])), [len(g), len(steps), len(e)]
    tight = {"daqp": {"primal_tol": 1e-12, "dual_tol": 1e-14, "iter_limit": 10_000}}
    dense = casadi.conic("qp", "daqp", {"h": curvature.sparsity(), "a": a.sparsity()}, tight)(
        h=curvature,
        g=-g.T @ error.ravel(),
        a=a,
        lba=np.repeat([-np.inf, -rate, -np.inf], counts),
        uba=np.repeat([0.7, rate, most], counts),
        lbx=-top,
        ubx=top,
    )
    v = found.ravel() / unit
    assert np.max(g @ v) < 0.7 + 1e-6 and np.max(e @ v) < most * (1 + 1e-6)
    cost = v @ (curvature.full() @ v / 2 - g.T @ error.ravel())
    assert cost == pytest.approx(float(dense["cost"]), rel=1e-7)
    # Joining a period's ends loses digits, in the directions that the cost hardly feels.
    tolerance = (1e-2 if weak else 1e-3) if periodic else 1e-5
    assert relative(v, dense["x"].full()) < tolerance


@pytest.mark.parametrize("periodic", [False, True])
@few
@given(rng=rngs)
def test_caution_is_a_weight_by_frequency(periodic, rng):
    system = Convolution(h := response(rng, 1, 1), periodic)
    caution, error = rng.uniform(0, 3, (len(system.spectrum), 1)), rng.normal(size=(SAMPLES, 1))
    both_sides = np.append(caution, caution[1 : (system.size + 1) // 2][::-1])
    fourier, g = np.fft.fft(np.eye(system.size, SAMPLES), axis=0, norm="ortho"), matrix(h, periodic)
    weight = np.real(fourier.conj().T * both_sides @ fourier) + 0.01 * np.eye(SAMPLES)
    found = Tracking(system, error, np.ones((1, 1)), np.full((1, 1), 0.01), 0 * error, caution)
    assert relative(found.solve(), np.linalg.solve(g.T @ g + weight, g.T @ error)) < 1e-8


@few
@given(rng=rngs)
def test_dead_times_cost_no_states(rng):
    found = realize(Convolution(response(rng, 2, 2)))
    assert found.is_exact and len(found.a) <= 12


@pytest.mark.parametrize("periodic", [False, True])
def test_an_infeasible_problem_names_the_limits_in_the_way(periodic):
    h = np.append(np.zeros(20), 0.1 * 0.9 ** np.arange(280)).reshape(-1, 1, 1)
    model = lifted(h, periodic, u_min=-0.5, u_max=1, u_rate=10, y_min=-5, y_max=2)
    y, one = np.linspace(0, 6, 300)[:, None], np.ones((1, 1))
    with pytest.raises(
        hilctl.LimitError, match=r"within limits.u_min keeps .* within limits.y_max\.$"
    ):
        best_input(
            model,
            Forecast(Knowledge.of(model), Trial(0, 0 * y, y, -y)),
            Tracking(model.convolution, -y, one, one, 0 * y),
        )
