import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import hilctl
import pwa
from harness import relative, write
from hilctl import AffineLocation, InputError, PiecewiseAffineModel, SolverError
from hilctl.inversion.settings import Inversion
from hilctl.lifted.choice import lift_at_own_rate
from systems import rngs

CASES = [
    *((degree, unstable, "stable") for degree in (0, 1) for unstable in (0, 1, 2)),
    *((degree, unstable, "output") for degree in (1, 2) for unstable in (0, 1, 2)),
    *((degree, unstable, "unstable") for degree in (0, 1) for unstable in (1, 2)),
]


def two_locations(first, second, normal, offset=0.0):
    locations = (
        AffineLocation(**first, signatures=[[1]]),
        AffineLocation(**second, signatures=[[0]]),
    )
    return PiecewiseAffineModel(locations, [normal], [offset], ts=1.0)


def check_derivative(model, r, rng):
    """A piecewise affine map's difference quotient is exact while no location changes."""
    inverse, e = lift_at_own_rate(model, r).inverse(Inversion()), r * rng.normal(size=r.shape)
    quotient = (inverse(r + 1e-7 * e).u - inverse(r - 1e-7 * e).u) / 2e-7
    assert relative(inverse.derivative(r, e).u, quotient) < 1e-5


@pytest.mark.parametrize(("degree", "unstable", "switch"), CASES)
@given(rng=rngs)
def test_the_explicit_inverse_returns_the_reference(degree, unstable, switch, rng):
    model, r = pwa.explicit(rng, degree, unstable, switch), pwa.wave(rng)
    assert lift_at_own_rate(model, r).degree == degree
    u = hilctl.invert(model, r).u
    assume(pwa.visited(model, u) == {0, 1})
    assert np.abs(u).max() < 1e3
    assert relative(model.simulate(u), r) < 1e-8


@pytest.mark.parametrize(("degree", "unstable", "switch"), CASES)
def test_the_derivative_is_the_difference_quotient(degree, unstable, switch):
    rng = np.random.default_rng(3)
    check_derivative(pwa.explicit(rng, degree, unstable, switch), pwa.wave(rng), rng)


@given(rngs, st.integers(1, 4))
def test_the_implicit_inverse_returns_the_reference(rng, degree):
    model, r = pwa.chain(rng, degree, [1.0, 0.5]), pwa.wave(rng, 80, 10)
    inverted = hilctl.invert(model, r)
    assert pwa.visited(model, inverted.u) == {0, 1}
    assert relative(model.simulate(inverted.u), r) < 1e-10
    check_derivative(model, r, rng)


def test_an_input_that_depends_on_later_inputs():
    """From location 0 into 1, u(k+1) reaches y(k+2), although each location has degree 2."""
    a = [[0.0, 1.0], [0.0, 0.0]]
    model = two_locations(
        {"a": a, "b": [0.0, 1.0], "c": [1.0, 0.0]},
        {"a": [[0.0, 1.0], [0.0, 0.2]], "b": [0.1, 1.0], "c": [1.0, -0.1]},
        [1.0, 0.0],
        0.3,
    )
    u = pwa.wave(np.random.default_rng(1), 60, 10)
    r = model.simulate(u)
    assert pwa.visited(model, u) == {0, 1} and lift_at_own_rate(model, r).degree == 2
    assert relative(model.simulate(hilctl.invert(model, r).u), r) < 1e-9


def test_the_thesis_example_has_two_inputs_for_one_output(cli):
    shared = {"b": [0.0, 1.0], "c": [1.0, 0.0]}
    model = two_locations(
        {"a": [[0, 1], [0, 0]], **shared}, {"a": [[0, 2], [0, 0]], **shared}, [0, 1], 1.5
    )
    r = np.array([0, 0, 0, 4, 2, 0, 0.0])
    smallest, smoothest = (hilctl.invert(model, r, choice=c) for c in ("input", "input-change"))
    assert smallest.u[:, 0].tolist() == [0, 4, 1, 0, 0, 0, 0]
    assert smoothest.u[:, 0].tolist() == [0, 4, 2, 0, 0, 0, 0]
    assert smallest.ambiguous.tolist() == [2]

    text = f"""
        trials = 1
        reference.values = {r.tolist()}
        plant.kind = "sim"
        law.kind = "inverse"
        [model]
        kind = "pwa"
        ts = 1.0
        hyperplanes = [[0, 1]]
        offsets = [1.5]
        locations = [
            {{ a = [[0, 1], [0, 0]], b = [0, 1], c = [1, 0], signatures = [[1]] }},
            {{ a = [[0, 2], [0, 0]], b = [0, 1], c = [1, 0], signatures = [[0]] }},
        ]"""
    [line] = cli("run", write("pwa.toml", text), "--json").lines
    assert line["nrmse"] == 0 and "not unique at 1 of" in line["notes"][0]


def torn(jump):
    """The inverse is x⁺ = 2x + y, plus `jump` from x = 1 on, so its images overlap or part."""
    low = {"a": [[0.0]], "b": [1.0], "c": [-2.0], "d": 1.0}
    return two_locations(low | {"f": [jump]}, low, [1.0], 1.0)


def test_switching_on_unstable_modes_chooses_among_predecessors():
    # x(61) is 0.6 or 1.35, and the first is nearer to x(62) = 0.
    model, r = torn(-1.5), np.array([0.0] * 61 + [-1.2, 0.0, 0.0])
    inverted = hilctl.invert(model, r)
    assert inverted.ambiguous.tolist() == [60, 61, 63]  # the last sample has two equilibria
    assert inverted.u[60:62, 0].tolist() == [0.6, 0.0]
    assert relative(model.simulate(inverted.u), r) < 1e-9


def test_a_state_with_no_predecessor_is_reported():
    with pytest.raises(SolverError, match="no solution at sample 5"):
        hilctl.invert(torn(1.0), [0, 0, 0, 0, 0, -2.5, 0, 0])


def first_order(a=0.5, b=1.0, c=1.0, d=0.0):
    return {"a": [[a]], "b": [b], "c": [c], "d": d}


def second_order(inverse, b=(1.0, 1.0)):
    return {"a": inverse, "b": list(b), "c": [0.0, 0.0], "d": 1.0}


@pytest.mark.parametrize(
    ("first", "second", "normal", "words"),
    [
        (first_order(), first_order(0.2), [1.0, 1.0], "state alone.*involves the input"),
        (first_order(), first_order(d=1.0), [1.0], "same relative degree.*1 in.*0 in location 1"),
        (first_order(), first_order(b=0.0), [1.0], "does not reach the output"),
        (first_order(d=1.0), first_order(c=4.0, d=1.0), [1.0], "same number of unstable modes"),
        (
            second_order([[0.5, 0], [0, 2]]),
            second_order([[0.5, 1], [0, 2]]),
            [1.0, 0.0],
            "decouples.*location 1",
        ),
        (
            second_order([[0.5, 0], [0, 2]]),
            second_order([[0.2, 0], [0, 3]]),
            [1.0, 1.0],
            "depends on both",
        ),
        (
            {"a": [[0, 1], [0, 0]], "b": [0, 1], "c": [3.0, 1.0]},
            {"a": [[0, 1], [0, 0]], "b": [0, 1], "c": [3.0, 2.0]},
            [1.0, 0.0],
            "needs an explicit inverse.*output equation differs",
        ),
    ],
)
def test_a_broken_assumption_is_named(first, second, normal, words):
    with pytest.raises(InputError, match=words):
        hilctl.invert(two_locations(first, second, normal), np.zeros(20))
