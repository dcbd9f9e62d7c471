import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from harness import relative
from hilctl import InputError, LinearModel
from hilctl.inversion.degree import global_degree
from systems import rngs, roots


@given(rngs, st.integers(0, 6), st.integers(0, 4), st.sampled_from([1e-9, 1.0, 1e7]))
def test_discrete_response_and_degree(rng, zeros, degree, gain):
    num = gain * np.atleast_1d(np.poly(roots(rng, zeros, 0.1, 3))).real
    den = np.atleast_1d(np.poly(roots(rng, zeros + degree, 0, 0.95))).real
    model, u = LinearModel.from_tf(num, den, ts=0.1), rng.normal(size=400)
    expected = scipy.signal.lfilter(np.pad(num, (degree, 0)), den, u)
    assert relative(model.simulate(u), expected) < 1e-9
    assert global_degree(model, 400) == degree


@given(rngs, st.integers(1, 5), st.sampled_from([1e-6, 1e-3, 1.0]))
def test_zero_order_hold_is_exact_for_a_step(rng, order, ts):
    poles = -np.sort(rng.uniform(0.02, 0.1, order) + 0.1 * np.arange(order)) / ts
    model = LinearModel.from_zpk([], poles, np.prod(-poles), ts=ts, continuous=True)
    t = ts * np.arange(100)
    residues = [np.prod(-poles) / p / np.prod(p - poles[poles != p]) for p in poles]
    expected = 1 + sum(c * np.exp(p * t) for c, p in zip(residues, poles, strict=True))
    assert relative(model.simulate(np.ones(100)), expected) < 1e-10
    assert global_degree(model, 100) == 1


def test_continuous_state_space_matches_scipy():
    system = [[0, 1], [-40, -3]], [[0, 1], [2e5, 0]], [[1, 0]], [[0, 0.5]]
    a, b, *_ = scipy.signal.cont2discrete(tuple(map(np.array, system)), 0.01)
    model = LinearModel(*system, ts=0.01, continuous=True)
    assert np.allclose(model.a, a, rtol=1e-11) and np.allclose(model.b, b, rtol=1e-11)


def test_high_order_stays_stable_where_a_companion_form_does_not():
    zeros, poles, gain = scipy.signal.butter(16, 0.01, output="zpk")
    assert np.abs(np.roots(np.poly(poles))).max() > 1
    model = LinearModel.from_zpk(zeros, poles, gain, ts=1.0)
    model.check_stable()
    assert model.simulate(np.ones(20_000))[-1, 0] == pytest.approx(1.0, abs=1e-6)


@pytest.mark.parametrize("integrators", [1, 2, 3, 4])
def test_integrators_are_allowed(integrators):
    model = LinearModel.from_tf([1], np.poly([1.0] * integrators + [0.9, 0.5]), ts=1.0)
    model.check_stable()
    assert np.sum(np.abs(model.poles - 1) < 1e-9) == integrators


@pytest.mark.parametrize("poles", [[1.2], [1.0001, 0.9999], [1.00001, 1.0, 0.5]])
def test_a_pole_just_outside_is_refused(poles):
    with pytest.raises(InputError, match="unstable"):
        LinearModel.from_zpk([], poles, 1.0, ts=1.0).check_stable()


@given(rngs, st.integers(1, 400))
def test_sweeps_equal_the_lifted_matrix(rng, samples):
    a = rng.normal(size=(3, 3))
    a *= 0.9 / np.abs(np.linalg.eigvals(a)).max()
    b, c, d = rng.normal(size=(3, 2)), rng.normal(size=(4, 3)), rng.normal(size=(4, 2))
    markov = [d, *(c @ np.linalg.matrix_power(a, i) @ b for i in range(samples - 1))]
    lifted = np.zeros((samples, 4, samples, 2))
    for lag, block in enumerate(markov):
        lifted[np.arange(lag, samples), :, np.arange(samples - lag)] = block
    lifted = lifted.reshape(4 * samples, -1)
    v, e = rng.normal(size=(samples, 2)), rng.normal(size=(samples, 4))
    system = LinearModel(a, b, c, d, ts=1.0).matrices[0].linear
    assert relative(system.forward(v), lifted @ v.ravel()) < 1e-11
    assert relative(system.adjoint(e), lifted.T @ e.ravel()) < 1e-11
