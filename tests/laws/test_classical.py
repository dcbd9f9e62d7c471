import tomllib

import numpy as np
import pytest

import hilctl
from harness import STAGE, relative, write
from systems import dense_jacobian


def stage(**settings):
    return hilctl.Experiment.from_settings(tomllib.loads(STAGE) | settings)


def inputs(law, trials):
    experiment = stage(law=law)
    with hilctl.Run.create(experiment) as run, experiment.connect() as plant:
        for _ in range(trials):
            run.step(plant)
        return experiment.reference[:, 0], run.ask()[:, 0]


def test_pd_type_and_its_q_l_form_follow_the_formula():
    e, u = inputs({"kind": "pd-type", "kp": 0.5, "kd": 0.01}, 1)
    assert relative(u[:-1], 0.5 * e[1:] + np.diff(e)) < 1e-12
    assert relative(inputs({"kind": "q-l", "num": [1.5, -1.0]}, 1)[1], u) < 1e-12


def test_q_l_with_the_inverse_as_l_converges_at_once():
    law = {"kind": "q-l", "num": [1.0, -0.85, 0.3], "den": [0.4, -0.1]}
    assert hilctl.run(stage(law=law))[1].nrmse < 1e-12


def test_model_free_measures_the_machines_gradient_not_the_models():
    e, u = inputs({"kind": "model-free", "gain": 0.7}, 2)
    truth = hilctl.LinearModel.from_tf([0.4, -0.1], [1.0, -0.85, 0.3], ts=0.01)
    assert relative(u, 0.7 * dense_jacobian(truth, e[:, None]).T @ e) < 1e-10
    curve = [record.nrmse for record in hilctl.run(stage(law={"kind": "model-free"}, trials=21))]
    assert np.all(np.diff(curve[::2]) < 0) and curve[-1] < 0.01 * curve[0]


@pytest.mark.system
def test_an_input_carries_over_as_it_is_to_the_same_task_only(cli):
    last = cli("run", write("stage.toml", STAGE), "--out", "old", "--json").lines[-1]
    assert cli("run", "stage.toml", "--from", "old", "--json").lines[0]["nrmse"] == last["nrmse"]
    other = cli("run", "stage.toml", "--from", "old", "--set", "reference.initial=1")
    assert "predict for this reference" in other.err and "goes further" in other.err


def test_a_basis_still_helps_on_a_new_reference():
    basis = {"kind": "basis", "functions": ["position", "velocity", "acceleration", "jerk"]}
    hilctl.run(stage(law={}, input=basis, trials=6), "old")
    other = {
        "kind": "moves",
        "duration": 1.0,
        "moves": [{"start": 0.3, "duration": 0.5, "distance": -0.05}],
    }
    carried = stage(law={}, input=basis, reference=other, carry={"run": "old"})
    assert hilctl.run(carried)[0].nrmse < 1e-3


def test_a_refitted_model_carries_over_to_a_new_reference():
    truth = {"plant.parameters": {"cart_mass": 0.6, "kappa0": 700.0}, "trials": 3}
    hilctl.run(hilctl.Experiment.load("cart-pendulum", truth | {"law.kind": "adaptive"}), "old")
    new = truth | {"law.kind": "inverse", "reference.duration": 5.6}
    plain, carried = (
        hilctl.Experiment.load("cart-pendulum", new | more) for more in ({}, {"carry.run": "old"})
    )
    assert hilctl.run(carried)[0].nrmse < 0.1 * hilctl.run(plain)[0].nrmse
