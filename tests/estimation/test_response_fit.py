"""The impulse response that probes show, against that of the filter which made the data."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from hilctl.estimation.response_fit import _whitening_filters, fit_response
from hilctl.task.horizon import FINITE, PERIODIC
from hilctl.task.trial import Trial

N = 100


def trials(through, seed):
    rng = np.random.default_rng(seed)
    repeating = 5 * rng.normal(size=(N, 1))
    inputs = [np.zeros((N, 1)), *rng.normal(size=(2, N, 1))]
    outputs = [through(u) + repeating + rng.normal(0, 1e-3, u.shape) for u in inputs]
    return [Trial(n, u, y, -y) for n, (u, y) in enumerate(zip(inputs, outputs, strict=True))]


@settings(max_examples=15)
@given(st.floats(-0.8, 0.9), st.integers(0, 30), st.booleans(), st.integers(0, 99))
def test_it_finds_a_delayed_lag(pole, delay, periodic, seed):
    def through(u):
        played = np.tile(u, (4 if periodic else 1, 1))
        return signal.lfilter([0] * delay + [1], [1, -pole], played, axis=0)[-N:]

    found, _ = fit_response(trials(through, seed), PERIODIC if periodic else FINITE)
    np.testing.assert_allclose(found[:, 0], through(np.eye(N, 1)), atol=0.01)


def test_noise_is_no_response():
    assert not any(fit_response(trials(np.zeros_like, s), FINITE)[0].any() for s in range(5))


def test_outputs_share_a_whitening_filter_only_if_their_noise_is_alike():
    white = np.random.default_rng(0).normal(size=(2, 1000, 4))
    poles = [0.95, -0.95, 0.0, 0.95]
    noise = [signal.lfilter([1], [1, -pole], white[..., i]) for i, pole in enumerate(poles)]
    filters = _whitening_filters(np.stack(noise, axis=-1) * [1, 1, 1, 1e-6])
    assert [outputs for _, outputs in filters] == [[0, 3], [1]]
    np.testing.assert_allclose(filters[0][0], [0, 0, 0, -0.95, 1], atol=0.07)
