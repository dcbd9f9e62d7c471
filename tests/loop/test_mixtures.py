"""What must hold for any mixture of model, controller, rates, task, law and limits.

`make test` tries a few mixtures for each property, and `make test-system` the rest of the first
HILCTL_MIXTURES.
"""

import os
from pprint import pformat

import numpy as np
import pytest

import hilctl
from mixtures import INPUT_LIMITS, TS, draw, learn, limits_of, settings_of

MANY = int(os.environ.get("HILCTL_MIXTURES", "35"))
# Shares of a limit or a peak. A step within limits is only as exact as its iterative solver.
ROUNDING, ACCUMULATED_ROUNDING, SOLVER_ACCURACY = 1e-9, 1e-6, 1e-3


def seeds(first, quick):
    """A property's own range of seeds, and some quick ones from it that differ in kind."""
    others = [first + i for i in range(MANY) if i not in quick]
    slow = [pytest.param(seed, marks=pytest.mark.system) for seed in others]
    return pytest.mark.parametrize("seed", [*(first + i for i in quick), *slow])


def shown(mixture):
    """Print the mixture, which pytest shows if the test fails in any way."""
    with np.printoptions(threshold=8):
        print(mixture, pformat(settings_of(mixture), compact=True, width=100), sep="\n")
    return mixture


def assert_same_inputs(actual, expected, tolerance):
    assert len(expected) > 1
    peaks = np.abs(expected).max(axis=(0, 1))
    for trial, (one, other) in enumerate(zip(actual, expected, strict=False)):
        difference = np.max(np.abs(one - other) / peaks)
        assert difference <= tolerance, f"trial {trial} differs by {difference:.2g} of the peak"
    assert len(actual) == len(expected)


@seeds(10_000, quick=[9, 24, 36, 41, 49, 55, 60])
def test_a_law_that_keeps_limits_is_never_refused_its_own_step(seed):
    learned = learn(shown(draw(seed)), steps=4)
    # A machine that is stronger than its model may pass a limit on the output, which is a stop.
    assert not isinstance(learned.ending, hilctl.LimitError), learned.ending
    assert len(learned.inputs) > 1, learned.ending


@seeds(20_000, quick=[0, 5, 8, 9, 15])
def test_the_plant_gets_only_inputs_within_the_limits_from_rest_on(seed):
    mixture = draw(seed)
    mixture = shown(mixture.but(limits=tuple(sorted({*mixture.limits, *INPUT_LIMITS}))))
    learned, limits = learn(mixture), limits_of(mixture)
    assert len(learned.inputs) > 1, learned.ending
    for trial, u in enumerate(learned.inputs):
        rate = np.abs(np.diff(u, axis=0, prepend=0.0)) / (TS / mixture.ratio)
        for name, values in {"u_min": u, "u_max": u, "u_rate": rate}.items():
            shares = np.max(values / limits[name], axis=1)
            place = f"trial {trial}, sample {shares.argmax()}"
            assert shares.max() <= 1 + ROUNDING, f"{place} has {shares.max():.6g} times {name}"


@seeds(30_000, quick=[0, 1, 3, 39])
def test_a_limit_that_does_not_bind_changes_nothing(seed):
    mixture = draw(seed, width=1e6)
    if mixture.kind == "unknown":  # whose probes start small under any other limit
        mixture = mixture.but(limits=INPUT_LIMITS)
    limited, free = learn(shown(mixture)), learn(mixture.but(limits=()))
    assert_same_inputs(limited.inputs, free.inputs, ACCUMULATED_ROUNDING)


@seeds(40_000, quick=[1, 4])
def test_two_rates_learn_as_one_does(seed):
    mixture = draw(seed, ratio=2 + seed % 2)
    # A held input takes its whole step in one of the plant's samples, so u_rate is tighter for it.
    mixture = shown(mixture.but(limits=tuple(name for name in mixture.limits if name != "u_rate")))
    two, one = learn(mixture, steps=5), learn(mixture.but(ratio=1), steps=5)
    assert len(one.errors) > 1, one.ending
    # No input at the model's rate can cancel the ripple between its samples.
    ripple = 0.01 * one.errors[0]
    assert min(two.errors) <= 2 * min(one.errors) + ripple, two.ending
    assert two.ending or one.ending or two.errors[-1] <= 2 * one.errors[-1] + ripple


@seeds(50_000, quick=[3, 4])
@pytest.mark.parametrize("limited", [False, True], ids=["free", "limited"])
def test_adaptive_does_the_same_with_a_channel_in_another_unit(seed, limited):
    mixture = draw(seed, channels=2, law="adaptive", **({} if limited else {"limits": ()}))
    converted = shown(mixture.but(**{"drive_unit" if seed % 2 else "output_unit": 1000.0}))
    inputs = [u / converted.input_units for u in learn(converted).inputs]
    assert_same_inputs(inputs, learn(mixture).inputs, SOLVER_ACCURACY)


@seeds(60_000, quick=[0, 1])
def test_a_run_helps_another_move_within_its_limits(seed):
    mixture = shown(draw(seed, points=False, law="adaptive"))
    learn(mixture.but(limits=()), steps=4, out="old")
    assert np.isfinite(list(hilctl.feedforward(["old"]).gains.values())).all()
    new = mixture.but(start=0.17)
    carried = learn(new, steps=-new.probes, carry={"run": "old"})
    assert not isinstance(carried.ending, hilctl.LimitError), carried.ending
    assert carried.errors[0] < 0.9 * learn(new, steps=-new.probes).errors[0]
