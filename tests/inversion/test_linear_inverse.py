import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from harness import relative
from hilctl import InputError, LinearModel, invert
from systems import bump, rngs, roots


@given(
    rngs, st.integers(0, 3), st.integers(0, 3), st.integers(0, 5), st.sampled_from([1e-7, 1, 1e5])
)
def test_equals_division_in_the_frequency_domain(rng, inside, outside, degree, gain):
    zeros = roots(rng, inside, 0, 0.7) + roots(rng, outside, 1.4, 30)
    poles = roots(rng, inside + outside + degree, 0, 0.9)
    model, r = LinearModel.from_zpk(zeros, poles, gain, ts=1.0), bump(300, 120)
    u = invert(model, r).u

    response = scipy.signal.freqz_zpk(zeros, poles, gain, worN=2 * np.pi * np.fft.rfftfreq(300))[1]
    assert relative(u, np.fft.irfft(np.fft.rfft(r[:, 0]) / response)) < 1e-7


@pytest.mark.parametrize("zeros", [[2.0, 2.0, 2.0], [0.0, 0.0, -3.0], [0.5, 0.5, 4.0, 4.0]])
def test_repeated_and_zero_eigenvalues(zeros):
    model, r = LinearModel.from_zpk(zeros, [0.5] * 3 + [0.0] * 25, 1.0, ts=1.0), bump(300, 110)
    assert relative(model.simulate(invert(model, r).u), r) < 1e-9


def test_a_move_that_ends_away_from_zero_ends_with_a_steady_input():
    model = LinearModel.from_zpk([-3.6, -0.26], [0.9, 0.8, 0.7], 1e-3, ts=1.0)
    r = np.cumsum(bump(200, 60), axis=0)
    u = invert(model, r).u
    assert relative(model.simulate(u), r) < 1e-10
    assert np.ptp(u[-30:-1]) < 1e-8 * np.abs(u).max()


@pytest.mark.parametrize("zeros", [[-1.0], [1.0], [-1.0, -1.0, -1.0], [0.6 + 0.8j, 0.6 - 0.8j]])
def test_a_zero_on_the_unit_circle_names_a_law_that_copes(zeros):
    model = LinearModel.from_tf(np.poly(zeros).real, np.poly([0.5, 0.4, 0.3, 0.2]), ts=1.0)
    with pytest.raises(InputError, match=r"on the unit circle.*norm-optimal"):
        invert(model, bump(50, 10))
