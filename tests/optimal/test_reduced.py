"""Points and bases, as features of the laws."""

import tomllib

import numpy as np
import pytest
from hypothesis import given

import hilctl
from harness import STAGE, relative
from systems import dense_jacobian, nonlinear, rngs


def stage(**settings):
    return hilctl.Experiment.from_settings(tomllib.loads(STAGE) | settings)


def second_input(experiment):
    with hilctl.Run.create(experiment) as run, experiment.connect() as plant:
        run.step(plant)
        return run.ask()


@given(rngs)
def test_newton_at_points_takes_the_least_step_that_removes_their_error(rng):
    model, r = nonlinear(rng, 1, [1.7]), rng.normal(size=(30, 1))
    u = second_input(
        stage(
            model=model,
            reference=r,
            points=[7, 12, 29],
            plant={"kind": "sim"},
            law={"kind": "nilc"},
        )
    )
    rows = dense_jacobian(model, 0 * r)[[7, 12, 29]]
    assert relative(u, np.linalg.pinv(rows) @ (r - model.simulate(0 * r))[[7, 12, 29]]) < 1e-9


@pytest.mark.parametrize(
    "law",
    [
        {"kind": "nilc"},
        {"kind": "ililc"},
        {"kind": "gradient", "gain": 0.9},
        {"kind": "p-type", "gain": 0.8},
    ],
    ids=lambda law: law["kind"],
)
def test_every_law_learns_at_points_and_in_a_basis(law):
    at_points = hilctl.run(stage(law=law, points=[0.25, 0.5], trials=25))
    assert at_points[-1].nrmse < 1e-3 * at_points[0].nrmse

    basis = {"kind": "basis", "functions": ["position", "velocity", "acceleration"]}
    experiment = stage(law=law, input=basis, trials=25)
    records = hilctl.run(experiment)
    assert records[-1].nrmse < 0.02 * records[0].nrmse and "velocity = " in records[0].notes[0]
    columns = [r := experiment.reference[:, 0], np.gradient(r), np.gradient(np.gradient(r))]
    assert np.linalg.lstsq(np.transpose(columns), second_input(experiment))[1] < 1e-25


def test_splines_stay_within_the_limits():
    limits = {"u_max": 0.015, "u_rate": 0.06}
    u = second_input(
        stage(law={"kind": "nilc"}, input={"kind": "basis", "splines": 12}, limits=limits)
    )
    assert 0.0149 < u.max() <= 0.015 and np.abs(np.diff(u[:, 0])).max() <= 0.0006


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"points": [0.255]}, "multiple of the model's ts"),
        ({"points": [0.7]}, "to 0.6"),
        ({"input": {"kind": "basis"}}, "give some functions"),
        ({"input": {"kind": "basis", "functions": ["jerks"]}}, 'Did you mean "jerk"'),
        ({"input": {"kind": "pulse", "low": 0, "height": 1, "width": 1}}, "within the trial"),
    ],
)
def test_bad_points_and_inputs(settings, words):
    with pytest.raises(hilctl.InputError, match=words):
        stage(**settings)
