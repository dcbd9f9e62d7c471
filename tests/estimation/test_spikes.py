import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hilctl.estimation.spikes import despiked as _despiked
from systems import bump, rngs

NOISE = 1e-4
K = np.arange(400)[:, None]
SMOOTH = bump(400, 50)


def despiked(y, reference):
    return _despiked(y, lambda: [reference])


@given(rngs, st.integers(1, 3), st.integers(10, 390), st.floats(-9, 9))
def test_a_spike_is_found_and_replaced_in_any_unit(rng, length, first, exponent):
    unit, samples = 10**exponent, np.arange(first, first + length)
    clean = unit * (np.hstack([SMOOTH, -SMOOTH]) + rng.normal(0, NOISE, (400, 2)))
    y = clean.copy()
    y[samples, 1] += unit * rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 2)
    measured = y.copy()
    cleaned, found = despiked(y, unit * np.hstack([SMOOTH, -SMOOTH]))
    assert list(found) == list(samples)
    assert np.abs(cleaned - clean).max() < 8 * NOISE * unit
    assert np.count_nonzero(cleaned != y) == length
    assert np.array_equal(y, measured)


def test_several_dropped_samples_of_a_quantised_sensor_are_found():
    clean = np.round(1 + SMOOTH, 3)
    y = clean.copy()
    y[[20, 150, 170, 399]] = 0
    cleaned, found = despiked(y, 1 + SMOOTH)
    assert list(found) == [20, 150, 170, 399]
    assert np.abs(cleaned - clean).max() < 3e-3


SHAPES = {
    "smooth": SMOOTH,
    "rest": 0.0 * K,
    "step": 1.0 * (K > 200),
    "square wave": 1.0 * (K // 20 % 2),
    "kinks": np.interp(K, [50, 100, 101, 150], [0, 1, 1, 0]),
    "fast sine": np.sin(2.5 * K),
    "ringing": (K > 200) * np.exp(-np.abs(K - 200) / 10) * np.sin(2.0 * (K - 200)),
    "decay": (K > 200) * np.exp(-np.abs(K - 200) / 3),
    "start elsewhere": 1.0 * (K > 0),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("noise", [0, NOISE])
def test_what_a_machine_can_do_is_left_alone(shape, noise):
    for seed in range(5):
        y = SHAPES[shape] + np.random.default_rng(seed).normal(0, noise, K.shape)
        cleaned, found = despiked(y, SMOOTH)
        assert not len(found) and np.array_equal(cleaned, y)


@given(rngs, st.floats(-4, 0))
def test_the_counts_of_a_quantised_sensor_are_left_alone(rng, exponent):
    count = 10**exponent
    y = count * np.round(SMOOTH / count + rng.normal(0, 0.2, K.shape))
    assert not len(despiked(y, SMOOTH)[1])


def test_a_spike_that_the_reference_has_too_is_wanted():
    reference = SMOOTH + (K == 120)
    y = 0.9 * reference + (K == 300) + np.random.default_rng(0).normal(0, NOISE, K.shape)
    assert list(despiked(y, reference)[1]) == [300]
