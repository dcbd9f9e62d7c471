import math

import casadi
import numpy as np
import pytest
import scipy.integrate
from hypothesis import given
from hypothesis import strategies as st

import hilctl
from harness import relative
from hilctl.lifted.choice import lift_at_own_rate
from hilctl_sims import cart_pendulum, mass_spring
from systems import rngs


def first_state(k, x, u, p):
    return [x[0]]


@given(rngs, st.integers(1, 3), st.integers(1, 4))
def test_the_closed_form_equals_plain_branching(rng, planes, count):
    normals, offsets = rng.normal(size=(planes, 3)), 0.3 * rng.normal(size=planes)
    signatures = list(np.ndindex(*[2] * planes))
    owner = dict(zip(signatures, rng.permutation(len(signatures)) % count, strict=True))
    gains = rng.uniform(-0.9, 0.9, (count, 3))

    def equations(q, sin):
        a, b, c = gains[q]
        return (
            lambda k, x, u, p: [a * sin(x[1]) + u[0], b * x[0] * sin(0.1 * k + u[0])],
            lambda k, x, u, p: [c * x[0] + x[1] ** 2],
        )

    locations = [
        hilctl.Location(*equations(q, casadi.sin), [s for s in signatures if owner[s] == q])
        for q in sorted(set(owner.values()))
    ]
    model = hilctl.PiecewiseModel(locations, normals, offsets, x0=[0.1, -0.2], ts=1.0)
    u, x, expected = rng.normal(size=(200, 1)), [0.1, -0.2], []
    for k in range(200):
        update, output = equations(owner[tuple(normals @ [*x, *u[k]] >= offsets)], math.sin)
        expected.append(output(k, x, u[k], {}))
        x = update(k, x, u[k], {})
    assert relative(model.simulate(u), expected) < 1e-12


def two_sided(above, below):
    locations = [
        hilctl.Location(lambda k, x, u, p: [casadi.sqrt(x[0] + 1) - 1 + u[0]], first_state, above),
        hilctl.Location(lambda k, x, u, p: [0.5 * x[0] + u[0]], first_state, below),
    ]
    return hilctl.PiecewiseModel(locations, [[1.0]], [0.0], x0=[0.0], ts=1.0)


def test_a_nan_in_an_inactive_location_reaches_neither_value_nor_derivative():
    lifted, u = lift_at_own_rate(two_sided([[1]], [[0]]), np.zeros((6, 1))), np.full((6, 1), -3.0)
    assert lifted.simulate(u)[:3, 0].tolist() == [0, -3, -4.5]
    assert lifted.jacobian(u).a[:, 0, 0].tolist() == [0.5] * 6
    assert np.isfinite(lifted.solve_linearized(u, u)).all()


@pytest.mark.parametrize(("below", "words"), [([[1]], "two locations"), ([[0]], "no location")])
def test_a_state_must_be_in_one_location(below, words):
    above = [[1]] if words == "two locations" else [[0]]
    with pytest.raises(hilctl.InputError, match=f"at sample 0 the state .* is in {words}"):
        two_sided(above, below).simulate(np.zeros(3))


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk4", 4)])
def test_integration_has_its_order_and_knows_the_time(method, order):
    def error(substeps):
        model = hilctl.Model.from_continuous(
            lambda t, x, u, p: [casadi.cos(t) * x[0]],
            lambda t, x, u, p: [x[0] + t],
            [1.0],
            0.2,
            method=method,
            substeps=substeps,
        )
        t = 0.2 * np.arange(20)
        return relative(model.simulate(np.zeros(20)), np.exp(np.sin(t)) + t)

    assert np.log2(error(4) / error(8)) == pytest.approx(order, abs=0.2)


def test_the_mass_springs_truth_solves_its_differential_equation():
    def slope(t, x):
        return [x[1], -(4 if x[0] > 0 else 1) * x[0] ** 3 - x[1] + u(t) + np.arctan(u(t))]

    def u(t):
        return 3.0 if t < 1 else -3.0

    t = np.arange(300) / 100
    exact = scipy.integrate.solve_ivp(slope, (0, 3), [0, 0], t_eval=t, rtol=1e-11, atol=1e-12).y[0]
    assert relative(mass_spring.truth().simulate([u(time) for time in t]), exact) < 1e-8


@given(rngs)
def test_the_cart_pendulum_follows_the_printed_equations(rng):
    p, ts, g = cart_pendulum.PARAMETERS, 0.016, 9.8
    mc, mp, h, dc, dp, *kappa = p.values()
    x, command = np.repeat(rng.uniform(-0.1, 0.1, 2), 2) + rng.normal(0, 0.002, 4), rng.normal()
    force, dy, dz = kappa[0] * command - x @ kappa[1:], (x[1] - x[0]) / ts, (x[3] - x[2]) / ts
    angle = np.arcsin((x[0] - x[2]) / (2 * h))
    s, c = np.sin(angle), np.cos(angle)
    w, inertia = (dy - dz) / (2 * h * c), 4 * (mc + mp) - 3 * mp * c**2
    turning = h * mp * force * c + dp * (mc + mp) * w + h**2 * mp**2 * s * c * w**2
    turning += g * h * (mc * mp + mp**2) * s - dc * h * mp * c * dz
    ddz = 4 * h * force + 3 * dp * c * w + 4 * h**2 * mp * s * w**2 + 3 * g * h * mp * s * c
    ddz = (ddz - 4 * dc * h * dz) / (h * inertia)
    ddy = ddz + 2 * h * (c * -3 * turning / (h**2 * mp * inertia) - s * w**2)
    expected = [x[1], ddy * ts**2 + 2 * x[1] - x[0], x[3], ddz * ts**2 + 2 * x[3] - x[2]]
    actual = casadi.vertcat(*cart_pendulum.closed_loop(casadi.DM(x), command, 0, p))
    assert relative(actual.full(), expected) < 1e-12


@pytest.mark.parametrize(
    ("update", "words"),
    [
        (lambda k, x, u, p: [math.sin(x[0])], "casadi.sin"),
        (lambda k, x, u, p: [x[0] if x[0] > 0 else 0], "if_else"),
        (lambda k, x, u, p: [p["mas"]], 'Did you mean "mass"'),
        (lambda k, x, u, p: [x[0], x[0]], "returns 2 values"),
    ],
)
def test_the_usual_mistakes_are_explained(update, words):
    with pytest.raises(hilctl.InputError, match=words):
        hilctl.Model(update, first_state, [0.0], 1.0, {"mass": 1.0})
