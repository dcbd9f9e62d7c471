import casadi
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hilctl
from harness import relative
from hilctl.inversion.settings import Inversion
from hilctl.lifted.choice import lift_at_own_rate
from hilctl_sims import cart_pendulum
from systems import bump, dense_jacobian, nonlinear, rngs, roots


@given(rngs, st.integers(0, 4), st.integers(0, 2))
def test_the_sweeps_equal_the_dense_jacobian(rng, degree, zeros):
    model = nonlinear(rng, degree, roots(rng, zeros, 0.1, 0.7))
    u, v = rng.normal(size=(2, 30, 1))
    lifted, g = lift_at_own_rate(model, 0 * u), dense_jacobian(model, u)
    assert lifted.degree == degree
    assert relative(lifted.jacobian(u).forward(v), g @ v) < 1e-10
    assert relative(lifted.jacobian(u).adjoint(v), g.T @ v) < 1e-10
    expected = np.linalg.solve(g[degree:, : 30 - degree], v[degree:])
    assert relative(lifted.solve_linearized(u, v)[: 30 - degree], expected) < 1e-8


@settings(max_examples=25)
@given(rngs, st.integers(0, 3), st.integers(0, 2), st.integers(0, 2))
def test_stable_inversion_returns_the_reference_and_its_own_derivative(
    rng, degree, inside, outside
):
    model = nonlinear(rng, degree, roots(rng, inside, 0.1, 0.6) + roots(rng, outside, 1.6, 4))
    r = 0.5 * bump(160, 60)
    inverse = lift_at_own_rate(model, r).inverse(Inversion(tolerance=1e-12))
    assert relative(model.simulate(inverse(r).u), r) < 1e-9
    e = rng.normal(size=r.shape)
    difference = (inverse(r + 1e-5 * e).u - inverse(r - 1e-5 * e).u) / 2e-5
    assert relative(inverse.derivative(r, e).u, difference) < 1e-6


@pytest.mark.parametrize("iterations", [1, 2, 3])
def test_picard_iterations_equal_the_thesis_sums(iterations):
    """The cart-pendulum's normal form by hand, the convolution with φ, and a dense Jacobian."""
    r, p = 0.05 * bump(26, 4), cart_pendulum.PARAMETERS
    experiment = hilctl.Experiment.load("cart-pendulum", {"reference": {"values": r.tolist()}})
    count, y = len(r) - 2, casadi.SX.sym("y", len(r) - 2)
    preview = casadi.vertcat(0, 0, y)

    def inverse_step(eta, k):
        x = casadi.vertcat(preview[k], preview[k + 1], eta)
        free, pushed = (cart_pendulum.closed_loop(x, r[k, 0] + u, 0, p) for u in (0, 1))
        u = (preview[k + 2] - free[1]) / (pushed[1] - free[1])
        return casadi.vertcat(*cart_pendulum.closed_loop(x, r[k, 0] + u, 0, p)[2:]), u

    symbol = casadi.SX.sym("eta", 2)
    slope = casadi.jacobian(inverse_step(symbol, 0)[0], symbol)
    a = casadi.Function("a", [symbol, y], [slope])(0, 0).full()
    values, v = np.linalg.eig(a)

    def phi(k):
        stable = np.abs(values) < 1
        return v @ np.diag((stable if k >= 0 else -1.0 * ~stable) * values**k) @ np.linalg.inv(v)

    x, eta = casadi.DM.zeros(4), []
    for k in range(count):
        eta.append(x[2:])
        x = casadi.vertcat(*cart_pendulum.closed_loop(x, r[k, 0], 0, p))
    for _ in range(iterations):
        forcing = [inverse_step(eta[k], k)[0] - casadi.DM(a) @ eta[k] for k in range(count)]
        eta = [casadi.DM.zeros(2)] + [
            sum(casadi.DM(phi(k - i)) @ forcing[i - 1] for i in range(1, count + 1))
            for k in range(1, count)
        ]
    u = casadi.vertcat(*(inverse_step(eta[k], k)[1] for k in range(count)))
    measured = 0.9 * r + 1e-4 * np.random.default_rng(0).normal(size=r.shape)
    value, jacobian = casadi.Function("g", [y], [u, casadi.jacobian(u, y)])(measured[2:])

    inverse = experiment.trial_map.inverse(Inversion("zero", iterations))
    assert relative(inverse(measured).u[:-2], value.full()) < 1e-8
    error = r - measured
    assert relative(inverse.derivative(measured, error).u[:-2], jacobian.full() @ error[2:]) < 1e-8


@given(rngs)
def test_zeros_of_a_model_that_is_linear_at_heart(rng):
    zeros = roots(rng, 3, 0.2, 3)
    found = lift_at_own_rate(nonlinear(rng, 2, zeros), np.zeros((40, 1))).zeros
    assert relative(np.poly(found), np.poly(zeros)) < 1e-3


def scalar(update):
    return lift_at_own_rate(hilctl.Model(update, lambda k, x, u, p: x[0], [0.0], 1.0), bump(20, 4))


def test_an_output_that_no_input_gives_is_reported():
    saturating = scalar(lambda k, x, u, p: 0.5 * casadi.tanh(u))
    with pytest.raises(hilctl.SolverError, match="cannot be inverted at sample 7"):
        saturating.inverse(Inversion())(saturating.task.reference)


def test_the_degree_is_found_past_a_dead_zone_and_a_vanishing_derivative():
    assert scalar(lambda k, x, u, p: u - casadi.fmax(casadi.fmin(u, 0.1), -0.1)).degree == 1
    cubic = scalar(lambda k, x, u, p: u**3)
    assert cubic.degree == 1
    with pytest.raises(hilctl.SolverError, match="no inverse at sample 0"):
        cubic.solve_linearized(cubic.task.rest_input(), cubic.task.reference)
    with pytest.raises(hilctl.InputError, match="no relative degree"):
        _ = scalar(lambda k, x, u, p: x).degree
