"""Levenberg-Marquardt, against scipy's trust-region solver."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import optimize

from hilctl.optimal.levenberg_marquardt import DampingSchedule, NormalEquations, minimize

T = np.linspace(0, 4, 80)
MEASURED = 2 * np.exp(-0.7 * T) * np.cos(3 * T) + 0.05 * np.random.default_rng(0).normal(size=80)


class Point(NamedTuple):
    x: np.ndarray
    cost: float


def ringing(x):
    return x[0] * np.exp(-x[1] * T) * np.cos(x[2] * T) - MEASURED


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def solve(residuals, start, **options):
    """The best point, and every point that was tried."""
    tried = []

    def evaluate(x):
        tried.append(Point(x, np.sum(residuals(x) ** 2)))
        return tried[-1]

    def linearize(point):
        # A complex step gives derivatives that are exact to rounding.
        nudges = 1e-40j * np.eye(len(point.x))
        jacobian = np.column_stack([residuals(point.x + nudge).imag / 1e-40 for nudge in nudges])
        descent = -jacobian.T @ residuals(point.x)
        return NormalEquations(jacobian.T @ jacobian, descent, lambda s: evaluate(point.x + s))

    defaults = {
        "schedule": DampingSchedule(first=1e-3, decrease=10, most=1e8),
        "iterations": 200,
        "is_converged": lambda before, after, damping: False,
    }
    return minimize(evaluate(np.array(start, float)), linearize, **defaults | options), tried


@pytest.mark.parametrize(("residuals", "start"), [(ringing, [1, 0.2, 2.5]), (rosenbrock, [-2, 1])])
def test_it_finds_the_minimum_that_scipy_finds(residuals, start):
    expected = optimize.least_squares(residuals, start, "cs", ftol=1e-15, xtol=1e-15, gtol=1e-15)
    best, tried = solve(residuals, start)
    assert best.x == pytest.approx(expected.x, rel=1e-7)
    assert best.cost == min(point.cost for point in tried)


def test_the_steps_do_not_depend_on_the_units_of_the_unknowns():
    units = np.array([1e-9, 1.0, 1e9])
    plain, _ = solve(ringing, [1, 0.2, 2.5], iterations=3)
    scaled, _ = solve(lambda x: ringing(x / units), units * [1, 0.2, 2.5], iterations=3)
    assert scaled.x / units == pytest.approx(plain.x, rel=1e-10)


def test_an_unknown_without_effect_stays_as_it_is():
    best, _ = solve(rosenbrock, [-2, 1, 7])
    assert best.x == pytest.approx([1, 1, 7])


@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_step_to_a_cost_of_nan_is_damped_until_it_is_good():
    best, tried = solve(np.log, [10])
    assert np.isnan(tried[1].cost)
    assert best.x == pytest.approx([1])


def test_the_caller_decides_when_it_has_converged():
    asked = []

    def is_converged(before, after, damping):
        asked.append(damping)
        return len(asked) == 3

    schedule = DampingSchedule(first=1, decrease=4, least=0.05, most=1e8)
    best, tried = solve(lambda x: x, [1], schedule=schedule, is_converged=is_converged)
    assert asked == [0.25, 0.0625, 0.05]
    assert best is tried[3]


def test_a_negligible_step_is_not_tried():
    _, tried = solve(lambda x: x, [1e-3], negligible=1e-4)
    assert len(tried) == 1


def test_a_start_without_a_finite_cost_is_returned():
    _, tried = solve(lambda x: x, [np.inf])
    assert len(tried) == 1
