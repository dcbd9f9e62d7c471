import runpy
from pathlib import Path

import casadi
import numpy as np
import pytest

import hilctl
from hilctl.estimation.input_error import fit_input_error
from hilctl.estimation.parameters import fit_parameters
from hilctl.lifted.choice import lift_at_own_rate

SWING = runpy.run_path(Path(__file__).parents[2] / "examples/laws/swing_up.py")
T = 0.01 * np.arange(300)[:, None]
INPUTS = [size * np.sin(rate * T) for size, rate in [(5, 2), (6, 3), (4, 5), (7, 1)]]


def slide(friction=0.0, **values):
    def derivative(t, x, u, p):
        force = u[0] - p["spring"] * x[0] - 4 * x[1] - friction * casadi.tanh(20 * x[1])
        return [x[1], force / (1 + p["payload"])]

    values = {"payload": 0.5, "spring": 20.0} | values
    return hilctl.Model.from_continuous(derivative, lambda t, x, u, p: x[0], [0, 0], 0.01, values)


def recorded(machine, inputs, noise, seed=0):
    rng = np.random.default_rng(seed)
    return [(u, machine.simulate(u) + noise * rng.normal(size=u.shape)) for u in inputs]


def estimates(model, records, **options):
    return fit_parameters(lift_at_own_rate(model, records[0][1]), records, {}, **options).estimates


def test_a_payload_is_found_at_four_times_the_belief_and_its_interval_covers_as_stated():
    model, machine = slide(), slide(payload=2.0)
    found = [estimates(model, recorded(machine, INPUTS, 1e-3, s))["payload"] for s in range(100)]
    assert 88 <= sum(abs(each.value - 2) < each.margin for each in found) <= 99
    assert max(each.margin for each in found) < 0.01


def test_one_bad_trial_does_not_spoil_the_fit():
    records = recorded(slide(payload=2.0), INPUTS, 1e-4)
    records[1] = records[1][0], 0.5 * records[1][1] + 0.1 * (T > 1)
    found = estimates(slide(), records)["payload"]
    assert abs(found.value - 2) < found.margin < 0.02


@pytest.mark.parametrize("friction", [0.02, 0.2, 2.0])
def test_what_the_model_lacks_widens_the_interval(friction):
    found = estimates(slide(), recorded(slide(friction, payload=2.0), INPUTS, 1e-5))["payload"]
    assert found.margin is None or abs(found.value - 2) < found.margin
    assert found.margin is not None or friction > 0.1


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_values_that_show_only_as_a_product_are_not_determined(noise):
    def model(**values):
        return hilctl.Model(
            lambda k, x, u, p: p["a"] * x + p["b"] * u,
            lambda k, x, u, p: p["c"] * x,
            [0],
            1,
            values,
        )

    records = recorded(model(a=0.8, b=1.3, c=1.1), INPUTS, noise)
    found = estimates(model(a=0.7, b=1.0, c=1.0), records)
    assert found["b"].margin is found["c"].margin is None
    assert found["a"].value == pytest.approx(0.8, abs=1e-4) and found["a"].margin < 1e-4


def falling(noise, seed=0):
    """The pendulum, pushed nearly as it takes to hold it upright."""
    angle = SWING["reference"](3)
    speed = np.gradient(angle, 0.01, axis=0)
    u = 0.103 * np.gradient(speed, 0.01, axis=0) + 0.96 * np.sin(angle) + 0.021 * speed
    return recorded(SWING["pendulum"](SWING["TRUE"]), [u], noise, seed)


def test_an_unstable_motion_gives_many_digits():
    found = estimates(SWING["pendulum"](SWING["BELIEVED"]), falling(0), unstable=True)
    assert {n: each.value for n, each in found.items()} == pytest.approx(SWING["TRUE"], rel=1e-9)


def test_the_interval_covers_on_an_unstable_motion():
    model = SWING["pendulum"](SWING["BELIEVED"])
    found = [estimates(model, falling(1e-3, s), unstable=True)["weight"] for s in range(20)]
    assert sum(abs(each.value - 0.96) < each.margin < 0.005 for each in found) >= 17


def test_the_input_error_stands_in_for_parameters_that_have_no_name():
    lifted = lift_at_own_rate(
        SWING["pendulum"](SWING["BELIEVED"], named=False), SWING["reference"](3)
    )
    u = 0.5 * np.sin(0.02 * np.arange(lifted.task.samples))[:, None]
    true = SWING["pendulum"](SWING["TRUE"]).simulate(u)
    before, after = (
        np.std(m.simulate(u) - true) for m in (lifted, fit_input_error(lifted, falling(0)))
    )
    assert after < 1e-3 * before
    # A trial that stands still shows nothing but noise.
    still = recorded(lifted.model, [0 * u], 1e-4)
    assert np.std(fit_input_error(lifted, still).simulate(u) - true) < 1.5 * before


def two_sensors(unit, **values):
    """A slide whose position is measured in metres, and its speed in `unit` to a metre a second."""

    def derivative(t, x, u, p):
        return [x[1], (u[0] - p["spring"] * x[0] - 4 * x[1]) / (1 + p["payload"])]

    def output(t, x, u, p):
        return [x[0], unit * x[1]]

    values = {"payload": 0.0, "spring": 20.0} | values
    return hilctl.Model.from_continuous(derivative, output, [0, 0], 0.01, values)


def two_sensor_fit(unit, **options):
    """The values and their margins."""
    machine = two_sensors(1.0, payload=1.0, spring=24.0)
    noise = 1e-2 * np.random.default_rng(0).normal(size=(len(T), 2))
    records = [(INPUTS[0], (machine.simulate(INPUTS[0]) + noise) * [1, unit])]
    found = estimates(two_sensors(unit), records, **options)
    return np.array([(each.value, each.margin) for each in found.values()])


@pytest.mark.parametrize("unit", [1e-6, 1e3])
def test_with_scales_the_fit_does_not_depend_on_an_outputs_unit(unit):
    expected = two_sensor_fit(1.0)
    assert two_sensor_fit(unit, scales=np.array([1, unit])) == pytest.approx(expected, rel=1e-8)
    assert two_sensor_fit(unit) != pytest.approx(expected, rel=1e-3)


def test_scales_of_one_change_nothing():
    assert np.array_equal(two_sensor_fit(1e3, scales=np.ones(2)), two_sensor_fit(1e3))


@pytest.mark.parametrize("scales", [[1.0], [1.0, 0.0], [1.0, np.nan], [1.0, np.inf]])
def test_scales_must_be_a_size_for_each_output(scales):
    with pytest.raises(ValueError, match="scales must be 2 positive"):
        two_sensor_fit(1.0, scales=np.array(scales))


def test_scales_are_not_used_along_an_unstable_motion():
    model = SWING["pendulum"](SWING["BELIEVED"])
    scaled = estimates(model, falling(1e-3), unstable=True, scales=np.array([1e3]))
    assert scaled == estimates(model, falling(1e-3), unstable=True)
