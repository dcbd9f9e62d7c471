"""Dead times, operating points, controllers and measured responses, against other tools."""

import json

import control
import numpy as np
import pytest
import scipy.signal
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

import hilctl
from hilctl.experiment.model_table import stored_model
from hilctl.knowledge.forecast import Forecast
from hilctl.knowledge.knowledge import Knowledge
from hilctl.lifted.choice import lift_at_own_rate
from hilctl.models.delay import placed
from hilctl.models.feedback import Feedback
from hilctl.models.loop_response import unstable_poles
from hilctl.task.horizon import FINITE, PERIODIC
from hilctl.task.limits import Limits
from hilctl.task.trial import Trial

TS = 0.01
seeds, channels = st.integers(0, 2**32 - 1), st.integers(1, 2)
quick = settings(max_examples=15, deadline=None, derandomize=True, phases=[Phase.generate])


def random_system(rng, states, inputs, outputs, radius=0.8, gain=1.0):
    a = rng.normal(size=(states, states))
    a *= radius / np.abs(np.linalg.eigvals(a)).max()
    b, c, d = (rng.normal(size=s) for s in [(states, inputs), (outputs, states), (outputs, inputs)])
    return control.ss(a, b, gain * c, 0.3 * gain * d, TS)


def late(system, lags):
    return system * control.append(*(control.ss(control.tf(1, [1] + [0] * n, TS)) for n in lags))


def forced(system, u):
    return scipy.signal.dlsim((system.A, system.B, system.C, system.D, TS), u)[1]


def reread(model):
    return stored_model(json.loads(json.dumps(model.to_table())))


def as_graph(system):
    a, b, c, d = system.A, system.B, system.C, system.D
    return hilctl.Model(
        lambda k, x, u, p: a @ x + b @ u,
        lambda k, x, u, p: c @ x + (d @ u if d.any() else 0),
        np.zeros(len(a)),
        TS,
        inputs=b.shape[1],
    )


@quick
@given(seeds, channels, channels, st.integers(2, 150), st.booleans())
def test_a_delay_and_an_operating_point_match_a_chain_of_states(seed, m, p, samples, graph):
    rng = np.random.default_rng(seed)
    system, lags = random_system(rng, 3, m, p), rng.integers(0, 9, m)
    u0, y0, u = rng.normal(size=m), rng.normal(size=p), rng.normal(size=(samples, m))
    model = placed(as_graph(system) if graph else hilctl.from_system(system), lags * TS, u0, y0)
    expected = y0 + forced(late(system, lags), u - u0)
    assert np.allclose(reread(model).simulate(u), expected)
    assert np.allclose(lift_at_own_rate(model, 0 * expected).simulate(u), expected)
    steady = y0 + forced(late(system, lags), np.tile(u - u0, (2 + 150 // samples, 1)))[-samples:]
    assert np.allclose(lift_at_own_rate(model, steady, PERIODIC).simulate(u), steady, atol=1e-6)


@quick
@given(seeds, st.integers(0, 50), st.integers(0, 50))
def test_a_fraction_of_a_sample_is_exact_for_a_continuous_model(seed, first, second):
    rng, fine = np.random.default_rng(seed), 10
    a, b, c, d = (rng.normal(size=s) for s in [(3, 3), (3, 2), (1, 3), (1, 2)])
    a, u = 20 * a - 80 * np.eye(3), rng.normal(size=(30, 2))
    model = hilctl.LinearModel(a, b, c, d, ts=TS, continuous=True)
    model = placed(model, np.array([first, second]) * TS / fine, 0, 0)
    held = np.repeat(u, fine, axis=0)
    held = np.column_stack(
        [np.pad(v, (n, 0))[:300] for v, n in zip(held.T, (first, second), strict=True)]
    )
    expected = scipy.signal.dlsim(scipy.signal.cont2discrete((a, b, c, d), TS / fine), held)[1]
    assert np.allclose(reread(model).simulate(u), expected[::fine])
    assert model.states == 3


@settings(quick, max_examples=40)
@given(
    seeds,
    channels,
    channels,
    st.sampled_from(["input", "reference"]),
    st.sampled_from(["linear", "delayed", "graph", "measured"]),
    st.booleans(),
)
def test_a_closed_loop_and_its_effort_match_python_control(seed, m, p, inject, kind, periodic):
    rng, samples = np.random.default_rng(seed), 64
    g, k = random_system(rng, 3, m, p, 0.6), random_system(rng, 2, p, m, 0.5, 0.03)
    g = control.ss(g.A, g.B, g.C, g.D * (kind != "graph"), TS)
    lags = rng.integers(1, 4, m) * (kind in ("delayed", "measured"))
    plant = as_graph(g) if kind == "graph" else hilctl.from_system(g)
    if kind == "measured":
        f = np.fft.rfftfreq(16 * samples, TS)
        lines = g(np.exp(2j * np.pi * f * TS), squeeze=False)
        plant = hilctl.MeasuredModel(f, np.moveaxis(lines, -1, 0), TS)
    u0, y0, g = rng.normal(size=m), rng.normal(size=p), late(g, lags)
    sensitivity = control.feedback(control.ss([], [], [], np.eye(m), TS), k * g)
    assume(np.abs(sensitivity.poles()).max() < 0.85)
    loop = Feedback(placed(plant, lags * TS, u0, y0), hilctl.from_system(k), inject).close()

    def oracle(u):
        repeats = 4 if periodic else 1
        u, wanted = np.tile(u, (repeats, 1)), np.tile(r - y0, (repeats, 1))
        added = u - u0 + forced(k, wanted) if inject == "input" else forced(k, wanted + u)
        effort = forced(sensitivity, added)
        return (y0 + forced(g, effort))[-samples:], (u0 + effort)[-samples:]

    r, (u, v) = rng.normal(size=(samples, p)), rng.normal(size=(2, samples, loop.inputs))
    lifted = lift_at_own_rate(
        reread(loop), r, PERIODIC if periodic else FINITE, limits_table=Limits(effort_max=2.0)
    )
    (y, effort), close = oracle(u), {"atol": 1e-3 if kind == "measured" else 1e-6}
    assert np.allclose(lifted.simulate(u), y, **close)
    assert np.allclose(lifted.effort(u, y), effort, **close)
    predicted = Forecast(Knowledge.of(lifted), Trial(0, u, y, r - y)).constraints(v)
    assert np.allclose(predicted.values, oracle(v)[1] - 2.0, **close)
    assert np.allclose(predicted.system.forward(v - u), oracle(v)[1] - effort, **close)


@settings(quick, max_examples=30)
@given(seeds, channels, st.floats(0.5, 1.1), st.floats(0.01, 0.5))
def test_unstable_poles_are_counted_through_a_delay(seed, m, radius, gain):
    rng = np.random.default_rng(seed)
    g, k = random_system(rng, 3, m, m, radius), random_system(rng, 2, m, m, 1.0, gain)
    lags = rng.integers(1, 25, m)
    radii = np.abs(control.feedback(late(g, lags), k).poles())
    assume(np.abs(radii - 1).min() > 1e-5)
    plant = placed(hilctl.from_system(g), lags * TS, 0, 0)
    assert unstable_poles(plant, hilctl.from_system(k)) == np.sum(radii > 1)


@pytest.mark.parametrize("den", [[1, 20, 4000], [1, 5, 0]])
def test_a_response_measured_in_a_band_predicts_a_trial_within_it(den):
    system = control.c2d(control.tf([4000], den), TS / 10)
    f, t = np.geomspace(0.5, 100, 300), TS / 10 * np.arange(2000)
    model = hilctl.MeasuredModel(f, system(np.exp(2j * np.pi * f * system.dt)), system.dt)
    u = np.exp(-(((t - 0.6) / 0.15) ** 2)) * np.sin(2 * np.pi * 9 * t)
    expected = control.forced_response(system, inputs=u).y[0]
    assert np.abs(model.simulate(u)[:, 0] - expected).max() < 0.01 * np.abs(expected).max()


def test_a_response_is_uncertain_outside_its_band_and_where_it_is_noise():
    rng, f = np.random.default_rng(0), np.linspace(2, 40, 400)
    noise = rng.normal(size=400) + 1j * rng.normal(size=400)
    model = hilctl.MeasuredModel(f, 1 / (1 + 1j * f) + (f > 30) * noise, TS)
    caution = model.caution(100)  # by whole hertz
    assert caution[3:29].max() < 0.01
    assert min(caution[:2].min(), caution[32:].min()) >= 1


def test_a_model_of_many_states_needs_no_graph():
    rng = np.random.default_rng(0)
    system, u = random_system(rng, 150, 2, 2), rng.normal(size=(200, 2))
    model = hilctl.from_system(system)
    lifted = lift_at_own_rate(model, 0 * u)
    assert np.allclose(lifted.simulate(u), forced(system, u))
    assert np.allclose(lifted.jacobian(u).forward(u), forced(system, u))
    assert "_graphs" not in vars(model)


def test_constraints_are_stored_with_their_slopes():
    model = hilctl.Model(
        lambda k, x, u, p: 0.5 * x + u,
        lambda k, x, u, p: x,
        [0.0],
        TS,
        {"most": 2.0},
        constraints=lambda k, x, u, p: {"power": x * u - p["most"]},
    )
    u, v = np.random.default_rng(0).normal(size=(2, 20, 1))
    x, dx = (scipy.signal.lfilter([0, 1], [1, -0.5], s, axis=0) for s in (u, v))
    found = Forecast(Knowledge.of(lift_at_own_rate(reread(model), 0 * u))).constraints(u)
    assert found.names == ["power"]
    assert np.allclose(found.values, x * u - 2)
    assert np.allclose(found.system.forward(v), dx * u + x * v)
