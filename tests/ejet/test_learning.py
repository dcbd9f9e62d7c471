import threading
import time

import numpy as np
import pytest
from scipy.spatial import Delaunay

import hilctl
from hilctl_plants.ejet.plant import SimulatedEjet


def load(**overrides):
    return hilctl.Experiment.load("ejet", {"limits.rest": 0.0} | overrides)


@pytest.mark.parametrize("picolitres", [1.85, 2.2, 3.0, 3.6, 5.0, 6.0, 6.7, 7.3])
def test_a_target_is_met_within_six_shots_that_stay_in_the_hull(picolitres):
    experiment = load(**{"reference.value": picolitres * 1e-15, "seed": round(10 * picolitres)})
    records = hilctl.run(experiment, "run")
    assert records[0].nrmse > 0.1 and records[5].nrmse < 0.03
    region = Delaunay(np.array(experiment.limits.pulses) * [1, 1e6])
    with hilctl.Results("run") as results:
        for trial in range(6):
            u = results.signals(trial)["u"]
            assert region.find_simplex([u.max(), 50 * (u - 525).sum() / (u.max() - 525)]) >= 0


def test_it_stays_on_target_where_the_model_has_half_the_slope():
    records = hilctl.run(load(**{"reference.value": 3.4e-15, "trials": 25}))
    assert max(record.nrmse for record in records[5:]) < 0.025


def test_a_tiny_step_along_the_hull_is_found():
    changes = {"reference.value": 2.2e-15, "trials": 9, "seed": 7, "law.gain": 0.6}
    assert hilctl.run(load(**changes))[-1].nrmse < 0.03


def test_a_target_out_of_reach_is_reported_with_the_range():
    with pytest.raises(hilctl.InputError, match=r"out of reach.*e-15 to .*e-15"):
        load(**{"reference.value": 20e-15})
    for target, end in [(8.5e-15, r"to 7\.[34]\d*e-15"), (1.4e-15, r"about 1\.[78]\d*e-15")]:
        with pytest.raises(hilctl.RunStopped, match=f"out of reach.*{end}"):
            hilctl.run(load(**{"reference.value": target, "trials": 10}))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"input.height": 1500}, "limits.u_max"),
        ({"input.width": 0.0025}, "limits.width_max"),
        ({"input.height": 1450}, "hull"),
        ({"input.low": 600}, "not one pulse"),
    ],
)
def test_the_loop_refuses_a_pulse_outside_the_safe_region(changes, words):
    with pytest.raises(hilctl.LimitError, match=words):
        hilctl.run(load(**changes))


def test_two_safe_pulses_in_one_trial_are_not_one():
    u = np.full(294, 525.0)
    u[:20] = u[100:120] = 1300
    with pytest.raises(hilctl.LimitError, match="not one pulse"):
        hilctl.run(load(input=False, first_input={"values": u.tolist()}))


def test_shots_keep_their_rest_across_a_restart_and_stop_ends_the_wait():
    times = []

    class Timed(SimulatedEjet):
        def simulate(self, u, rng):
            times.append(time.monotonic())
            return super().simulate(u, rng)

    for trials in (2, 3):
        hilctl.run(
            load(**{"limits.rest": 0.4, "trials": trials}), "run", plant=Timed(), resume=True
        )
    assert np.diff(times).min() > 0.4
    stop = threading.Event()
    stop.set()
    with hilctl.Run.open("run") as run, pytest.raises(hilctl.Aborted):
        run.step(Timed(), stop)


def test_a_shot_with_no_jet_is_not_learned_from():
    with pytest.raises(hilctl.PlantError, match="no jet"):
        hilctl.run(load(**{"plant.parameters.c_ri": 3.0}), "run")
    with hilctl.Results("run") as results:
        assert results.trials == 0
