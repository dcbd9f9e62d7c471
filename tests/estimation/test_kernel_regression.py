"""The regression's evidence and mean, against the dense Gaussian of the observations."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hilctl.estimation.kernel_regression import Prior, Regression

KNOTS = np.array([0, 1, 2, 3, 5, 8, 13, 21])


def dense(x, y, prior, inputs):
    """The log Bayes factor and the posterior mean, at the likeliest of 61 ratios."""
    distances = np.abs(KNOTS[:, None] - KNOTS) / 2.0**prior.smoothness
    envelope = np.exp(-KNOTS / 2.0**prior.decay)
    kernel = np.outer(envelope, envelope) * (1 + distances) * np.exp(-distances)
    kernel = np.kron(np.eye(inputs), kernel)
    explained = x @ kernel @ x.T
    found = []
    for ratio in np.logspace(-2, 13, 61)[:45] / np.linalg.eigvalsh(explained)[-1]:
        covariance = np.eye(len(y)) + ratio * explained
        weights = np.linalg.solve(covariance, y)
        factor = -(len(y) * np.log(y @ weights / (y @ y)) + np.linalg.slogdet(covariance)[1]) / 2
        found.append((factor, ratio * kernel @ x.T @ weights))
    return max(found, key=lambda pair: pair[0])


@settings(max_examples=15)
@given(st.integers(1, 3), st.integers(2, 5), st.integers(-1, 2), st.integers(0, 99))
def test_it_is_the_gaussian_posterior(inputs, decay, smoothness, seed):
    rng, prior = np.random.default_rng(seed), Prior(decay, smoothness)
    x = rng.normal(size=(60, inputs * len(KNOTS)))
    responses = np.tile(np.exp(-KNOTS[:, None] / [3.0, 6.0]), (inputs, 1))
    y = x @ responses + rng.normal(0, [0.1, 0.5], (60, 2))
    regression = Regression([(x[:25], y[:25]), (x[25:], y[25:])], KNOTS)
    for output in range(2):
        fit = regression.fit(output, prior)
        factor, mean = dense(x, y[:, output], prior, inputs)
        np.testing.assert_allclose(fit.log_bayes_factor, factor, atol=1e-4)
        np.testing.assert_allclose(fit.values, mean, atol=1e-5)
