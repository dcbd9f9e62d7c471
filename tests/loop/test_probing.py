"""Learning with no model."""

import numpy as np
import pytest
from scipy import signal

import hilctl

N, TS, NOISE = 120, 0.01, 1e-3
WAVE = np.sin(np.linspace(0, np.pi, N))[:, None] ** 4
ONE, COUPLED = np.eye(1), np.array([[0.3, 1.0], [-1.0, 0.2]])


def machine(u, trial, mixing=ONE, periodic=False):
    played = np.tile(u, (3 if periodic else 1, 1)) @ mixing.T
    y = signal.lfilter([0, 0, 0.3], [1, -1.2, 0.5], played, axis=0)[-N:]
    return y + np.random.default_rng(trial).normal(0, NOISE, y.shape)


def experiment(inputs=1, probe=0.25, **settings):
    model = {"kind": "unknown", "ts": TS, "probe": probe, "inputs": inputs}
    reference = WAVE * [1.0, -0.5][:inputs]
    return hilctl.Experiment.from_settings({"model": model, "reference": reference} | settings)


def play(run, trials, **how):
    return [run.tell(machine(run.ask(), run.trials, **how)) for _ in range(trials)]


def error(run, trial=-1):
    return np.sqrt(np.mean(run.signals(trial % run.trials)["e"] ** 2))


@pytest.mark.parametrize("mixing, periodic", [(ONE, False), (COUPLED, True)])
def test_it_probes_within_its_bounds_and_then_learns(mixing, periodic):
    limits = {"u_rate": 15.0}
    with hilctl.Run.create(experiment(len(mixing), periodic=periodic, limits=limits)) as run:
        probes = [r.trial for r in play(run, 7, mixing=mixing, periodic=periodic) if r.probe]
        assert probes == list(range(1, len(probes) + 1)) and len(probes) >= len(mixing)
        assert all(0.1 < np.abs(run.signals(n)["u"]).max() <= 0.25 for n in probes)
        assert error(run) < 2 * NOISE


def test_a_probe_neither_trips_the_guard_nor_is_best_nor_is_gone_on_from():
    with hilctl.Run.create(experiment(probe=1000.0)) as run:
        first, probe = play(run, 2)
        assert probe.to_dict()["probe"] and probe.nrmse > 100 * first.nrmse
        with pytest.raises(hilctl.InputError, match="is a probe"):
            run.rollback(1)
    with hilctl.Run.create(experiment()) as run:
        play(run, 1)
        run.ask()
        assert run.tell(WAVE).nrmse == 0 and run.best().trial == 0


def test_probes_begin_small_and_keep_the_limits_on_the_output():
    limits = {"y_min": -1.0, "y_max": 1.5}
    with hilctl.Run.create(experiment(probe=20.0, limits=limits)) as run:
        assert run.preview().predicted is None
        probes = [run.signals(r.trial) for r in play(run, 8) if r.probe]
        assert np.abs(probes[0]["u"]).max() < 0.5
        assert all(each["y"].min() > -1 and each["y"].max() < 1.5 for each in probes)
        assert error(run) < 2 * NOISE


def test_a_discarded_probe_is_made_up_for_and_a_reopened_run_goes_on_alike():
    with hilctl.Run.create(experiment(), "run") as run:
        play(run, 1)
        run.tell(-3 * machine(run.ask(), 1))
        play(run, 2)
        run.discard(1)
        run.rollback(0)
        assert play(run, 1)[0].probe
        play(run, 1)
        upcoming = run.preview()
        run.rollback(upcoming.parent)  # which drops the stored input
    with hilctl.Run.open("run") as run:
        np.testing.assert_allclose(run.ask(), upcoming.u, atol=1e-9)
        play(run, 2)
        assert error(run) < 2 * NOISE


def test_a_new_run_takes_over_what_the_probes_showed():
    with hilctl.Run.create(experiment(), "old") as run:
        play(run, 4)
    with hilctl.Run.create(experiment(reference=WAVE**2, carry={"run": "old"}), "new") as run:
        assert not any(record.probe for record in play(run, 4))
        assert error(run) < 2 * NOISE


def test_a_machine_that_does_not_answer_is_given_up():
    with hilctl.Run.create(experiment()) as run, pytest.raises(hilctl.RunStopped) as stopped:
        play(run, 8, mixing=0 * ONE)
    assert "no response to the probes" in str(stopped.value)


def test_a_stored_run_with_no_model_keeps_its_controller():
    tables = {"model": {"kind": "unknown", "ts": 0.01, "probe": 0.5}, "reference": np.ones(50)}
    tables |= {"controller": {"kind": "pid", "kp": 0.5}, "limits": {"effort_max": 9.0}}
    hilctl.Run.create(hilctl.Experiment.from_settings(tables), "run").close()
    with hilctl.Run.open("run") as run:
        run.tell(0 * run.ask())
        np.testing.assert_allclose(run.signals(0)["effort"], 0.5)
