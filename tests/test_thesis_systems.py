"""The built-in experiments of chapters 3 and 4 and the appendix, against independent figures."""

import pytest

import hilctl
from harness import SCRIPTED, write


def curve(name, **overrides):
    return [record.nrmse for record in hilctl.run(hilctl.Experiment.load(name, overrides))]


def test_nilc_on_the_mass_springs_own_model():
    expected = [0.70, 0.80, 0.92, 0.24, 0.51, 0.46, 0.13, 0.042, 1.1e-3, 1.6e-5]
    assert curve("mass-spring", trials=10, **{"plant.kind": "sim"}) == pytest.approx(expected, 0.03)


@pytest.mark.parametrize("law", ["nilc", "ililc"])
def test_the_mass_springs_truth_is_learned(law):
    assert curve("mass-spring", trials=10, **{"law.kind": law})[-1] < 0.005


@pytest.mark.parametrize(("iterations", "expected"), [(1, 1.7e-2), (2, 1.4e-4), (None, 5.3e-6)])
def test_stable_inversion_of_the_cart_pendulum(iterations, expected):
    law = {"law.kind": "inverse", "law.picard_iterations": iterations, "plant.kind": "sim"}
    assert curve("cart-pendulum", trials=1, **law) == pytest.approx([expected], 0.03)


def test_ililc_on_the_cart_pendulum():
    assert curve("cart-pendulum", trials=4) == pytest.approx([0.22, 3.0e-3, 9.2e-4, 3.6e-4], 0.1)


def test_the_appendix_law_diverges_where_ililc_converges(cli):
    assert cli("run", "unstable-zero", "--law", "p-type").failed(1, "diverging")
    assert curve("unstable-zero", trials=2)[-1] < 1e-12


@pytest.mark.parametrize(
    ("name", "zero"),
    [("printhead", "33.1"), ("cart-pendulum", "1.139"), ("unstable-zero", "1.985")],
)
def test_nilc_refuses_an_unstable_inverse(cli, name, zero):
    assert cli("run", name, "--law", "nilc").failed(2, f"zero at {zero},", "ililc", "law.force")


def test_force_shows_the_failure_but_only_in_simulation(cli):
    forced = ["--law", "nilc", "--set", "law.force=true"]
    assert cli("run", "cart-pendulum", *forced).failed(1, "not finite")
    assert cli("run", write("rig.toml", SCRIPTED), *forced, "--arm").failed(2, "hardware")


def test_a_trial_past_the_limit_is_refused(cli):
    assert cli("run", "mass-spring", "--set", "reference.duration=1e5").failed(2, "2,000,000")
