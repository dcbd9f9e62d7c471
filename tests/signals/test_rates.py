import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hilctl import InputError
from hilctl.signals.filters import ZeroPhaseFilter
from hilctl.task.rates import Rates, Resampler, rate_ratio
from systems import rngs

ratios, lengths = st.integers(1, 12), st.integers(2, 200)


@given(rngs, ratios, lengths, st.sampled_from(["hold", "linear"]))
def test_decimation_undoes_upsampling(rng, ratio, samples, method):
    coarse = rng.normal(size=(-(-samples // ratio), 2))
    fine = Resampler(samples, ratio, Rates(upsampling=method)).upsampled(coarse)
    k = np.arange(samples)
    expected = coarse[k // ratio, 1]
    if method == "linear":
        expected = np.interp(k, k[::ratio], coarse[:, 1])
    assert np.allclose(fine[:, 1], expected, rtol=0, atol=1e-14)
    assert np.array_equal(Resampler(samples, ratio).decimated(fine), coarse)


@given(ratios, lengths)
def test_anti_aliasing_keeps_a_ramp_in_place_up_to_the_ends(ratio, samples):
    ramp = 3.0 + 0.5 * np.arange(samples)[:, None]
    assert np.allclose(
        Resampler(samples, ratio, Rates("anti-aliased")).decimated(ramp), ramp[::ratio], rtol=1e-12
    )


@pytest.mark.parametrize("ratio", [2, 3, 10])
def test_anti_aliasing_removes_what_would_fold_and_shifts_no_phase(ratio):
    k = np.arange(400 * ratio + 1)[:, None] / ratio
    slow, folding = np.sin(0.3 * k), np.sin(2 * np.pi * 0.9 * k)
    assert np.abs(Resampler(len(k), ratio).decimated(slow + folding) - slow[::ratio]).max() > 0.9
    smooth = Resampler(len(k), ratio, Rates("anti-aliased")).decimated(slow + folding)
    assert np.abs(smooth - slow[::ratio])[20:-20].max() < 2e-3


def test_the_ratio_survives_rounding_and_must_be_whole():
    assert rate_ratio(0.3, 0.1) == 3
    for model_ts in (0.0025, 0.0005):
        with pytest.raises(InputError, match="whole multiple"):
            rate_ratio(model_ts, 0.001)


def test_the_standard_filter_halves_a_sine_at_its_cutoff_and_keeps_a_level_at_the_ends():
    lowpass, t = ZeroPhaseFilter(cutoff=20.0), np.arange(2000)[:, None] * 1e-3
    sine = np.sin(2 * np.pi * 20 * t)
    assert np.abs(lowpass(sine, 1e-3) - sine / 2)[300:-300].max() < 1e-6
    assert np.allclose(lowpass(np.full((50, 1), 7.0), 1e-3), 7.0, rtol=1e-12)
