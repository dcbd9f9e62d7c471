import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hilctl.signals.display import spectral_density, thinned

signals = arrays(
    float, st.tuples(st.integers(1, 400), st.integers(1, 3)), elements=st.floats(-9, 9)
)


@given(signals, st.integers(4, 60))
def test_thinning_keeps_the_ends_and_every_peak(signal, points):
    rows = thinned(signal, points)
    assert len(rows) <= points and (np.diff(rows, axis=0) >= 0).all()
    assert (rows[0] == 0).all() and (rows[-1] == len(signal) - 1).all()
    stretch = len(signal) / (points // 2 - 1) + 1
    for values, kept in zip(signal.T, rows.T, strict=True):
        for k, value in enumerate(values):
            near = values[kept[np.abs(kept - k) <= stretch]]
            assert near.min() <= value <= near.max()


def test_white_noise_has_the_density_that_its_variance_gives():
    noise = np.random.default_rng(0).normal(0, [1e-6, 1e200], (40_000, 2))
    f, density = spectral_density(noise[:, :1], 1e-3, 256)
    assert f[-1] == 500 and np.median(density) == pytest.approx(1e-6 / np.sqrt(500), rel=0.02)
    assert np.isfinite(spectral_density(noise, 1e-3, 256)[1]).all()
