"""What is computed between two trials, and what is said of the wait."""

import time

import numpy as np
import pytest
from scipy import signal

import hilctl
from hilctl.cli.trial_table import TrialTable
from hilctl.estimation import estimator
from hilctl.learning import probing
from hilctl.optimal import normal

N = 140
WAVE = np.sin(np.linspace(0, np.pi, N))[:, None] ** 2


def counted(monkeypatch, module, name):
    calls, original = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: calls.append(1) or original(*a, **k))
    return calls


def measure(u, trial):
    """Coupled lags, with noise through a lowpass."""
    mixing = np.eye(u.shape[1]) + 0.2
    noise = np.random.default_rng(trial).normal(0, 3e-4, u.shape)
    y = signal.lfilter([0, 0.3], [1, -0.7], u @ mixing, axis=0)
    return y + signal.lfilter([1], [1, -0.9], noise, axis=0)


def play(run, trials):
    return [run.tell(measure(run.ask(), run.trials)) for _ in range(trials)]


def unknown(channels):
    model = {"kind": "unknown", "ts": 1.0, "probe": 0.3, "inputs": channels}
    return {"model": model, "reference": WAVE * np.linspace(1, 0.5, channels)}


def modelled(**law):
    model = {"kind": "impulse", "ts": 1.0, "response": np.append(0, 0.33 * 0.7 ** np.arange(N - 1))}
    return {"model": model, "reference": WAVE, "law": {"kind": "norm-optimal", **law}}


def create(settings, path=None):
    return hilctl.Run.create(hilctl.Experiment.from_settings(settings), path)


def test_the_update_column_shows_the_whole_wait(monkeypatch):
    clock, fits = time.perf_counter, counted(monkeypatch, probing, "fit_model")
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 3600 * len(fits))
    with create(unknown(2)) as run:
        records = play(run, 8)
        assert [r.wait_seconds for r in records] == [r.wait_seconds for r in run.history()]
    # The model is fitted after the last probe, and after each of the first two steps.
    assert [record.wait_seconds // 3600 for record in records] == [0, 0, 0, 1, 1, 1, 0, 0]
    assert all((record.update_seconds or 0) < 3600 for record in records)
    assert f"{records[3].wait_seconds:.2f} s" in TrialTable({}).line(records[3])


def test_an_older_run_goes_on_showing_its_update():
    line = {"trial": 0, "status": "completed", "law": "nilc", "parent": None, "started": ""}
    line |= {"nrmse": 1.0, "peak_error": 1.0, "update_seconds": 0.0123, "notes": []}
    assert "12.3 ms" in TrialTable({}).line(hilctl.TrialRecord.from_dict(line))


def test_a_law_with_fixed_weights_sweeps_once_until_it_is_tuned(monkeypatch):
    sweeps = counted(monkeypatch, normal, "Sweep")
    with create(modelled(change_weight=1e-3)) as run:
        play(run, 4)
        assert len(sweeps) == 1
        run.tune({"change_weight": 0.5})
        u, last = run.ask(), run.signals(3)
        g = np.column_stack([run.experiment.model.simulate(pulse)[:, 0] for pulse in np.eye(N)])
    step = np.linalg.solve(g.T @ g + 0.5 * np.eye(N), g.T @ last["e"])
    np.testing.assert_allclose(u - last["u"], step, atol=1e-9)


def test_a_classical_law_at_the_noise_seldom_refits_the_correction(monkeypatch):
    with create(modelled(change_weight=1e-3)) as run:
        play(run, 8)
        fits = counted(monkeypatch, estimator, "fit_correction")
        play(run, 16)
    assert 1 <= len(fits) <= 4


@pytest.mark.parametrize(("settings", "trials"), [(unknown(3), 8), (modelled(), 12)])
def test_a_run_that_is_reopened_for_each_trial_gives_the_same(settings, trials, tmp_path):
    with create(settings) as whole:
        expected = [record.repeating_nrmse for record in play(whole, trials)], whole.ask()
    create(settings, tmp_path / "run").close()
    estimates = []
    for _ in range(trials):
        with hilctl.Run.open(tmp_path / "run") as run:
            estimates.append(play(run, 1)[0].repeating_nrmse)
            u = run.ask()
    assert estimates == expected[0]
    np.testing.assert_array_equal(u, expected[1])
