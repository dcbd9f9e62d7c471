"""The calls that a user makes in a notebook."""

import numpy as np
import pytest
from scipy import signal

import hilctl

R = 0.004 * np.sin(np.linspace(0, np.pi, 80)) ** 2
CHANNELS = {"outputs": [{"name": "x", "unit": "m"}], "inputs": [{"name": "drive", "unit": "V"}]}


def stage(u):
    y = signal.lfilter([0, 0.0009], [1, -0.6], u[:, 0])
    u[:] = 99.0  # which must reach neither the journal nor the law
    return y


def experiment(**more):
    model = {"kind": "tf", "num": [0.001], "den": [1, -0.6], "ts": 0.002}
    settings = {"model": model, "reference": R, "trials": 4, "channels": CHANNELS}
    return hilctl.Experiment.from_settings(settings | more)


def test_a_function_is_a_plant_that_must_be_armed():
    with pytest.raises(hilctl.InputError, match="arm=True"):
        hilctl.run(experiment(), plant=stage)
    records = hilctl.run(experiment(), "run", plant=stage, arm=True)
    assert records[-1].nrmse < 1e-3 * records[0].nrmse
    with hilctl.Run.create(experiment()) as run:
        assert [run.step(stage).nrmse for _ in records] == [each.nrmse for each in records]
        assert run.signals("last")["u"].max() < 3


@pytest.mark.parametrize(
    ("plant", "error", "words"),
    [
        ("stage", hilctl.InputError, "This str is neither"),
        (lambda: 0, hilctl.InputError, "one argument"),
        (hilctl.Simulation, hilctl.InputError, "an instance"),
        (lambda u: None, hilctl.PlantError, "returned nothing"),
        (lambda u: u[:5], hilctl.PlantError, r"shape \(5, 1\)"),
        (lambda u: 1 / 0, hilctl.PlantError, "ZeroDivisionError"),
    ],
)
def test_what_is_no_plant_is_named(plant, error, words):
    with pytest.raises(error, match=words):
        hilctl.run(experiment(), plant=plant, arm=True)


def test_a_function_among_the_settings_is_sent_to_its_place():
    with pytest.raises(hilctl.InputError, match="as plant="):
        experiment(plant=stage)


def test_a_trial_may_be_the_best_or_the_last():
    with hilctl.Run.create(experiment()) as run:
        with pytest.raises(hilctl.InputError, match="no completed trial"):
            run.signals("last")
        for _ in range(3):
            run.step(stage)
        run.rollback(0, repeat=True)
        run.step(stage)
        np.testing.assert_array_equal(run.signals("best")["y"], run.signals(2)["y"])
        np.testing.assert_array_equal(run.signals("last")["y"], run.signals(0)["y"])
        assert run.plot().axes
        with pytest.raises(hilctl.InputError, match='not "worst"'):
            run.signals("worst")


def test_an_experiment_and_its_results_print_in_a_few_lines():
    given = experiment(limits={"u_max": 3.0})
    assert repr(given).splitlines()[1:3] == [
        "  trials    4, of 80 samples 2 ms apart",
        "  channels  from drive (V) to x (m)",
    ]
    assert repr(given).endswith("limits    u_max")
    with hilctl.Run.create(given, "run") as run:
        assert "0 completed" in repr(run)
        run.step(stage)
    assert repr(run).startswith("Run in ")
    with hilctl.Results("run") as results:
        assert repr(results).endswith("trial 0: NRMSE 0.609, 2.43 mm RMS on x")
