"""The estimate in the loop: who shows it, and what "best", the guard and the law make of it."""

import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import hilctl
import servo
from harness import STAGE, program, read_csv, write, write_csv
from hilctl.analysis import study
from hilctl.estimation.estimator import Estimator
from hilctl.estimation.evidence import IN_USE
from hilctl.journal.journal import Journal
from servo import NOISE, REFERENCE, drive, experiment
from stored import unpack

SLOW = {"kind": "ililc", "gain": 0.5}
NOISY_STAGE = STAGE.replace('kind = "sim"', 'kind = "sim"\noutput_noise = 1e-5')


def true_nrmse(u):
    return np.sqrt(np.mean((REFERENCE - servo.motion(u)) ** 2)) / REFERENCE.max()


def parts(record):
    return record.repeating_nrmse, record.noise_nrmse


def test_another_law_gets_a_true_estimate_too():
    records, inputs = servo.learn(10, law=SLOW)
    for record, u in zip(records[2:], inputs[2:], strict=True):
        assert record.repeating_nrmse == pytest.approx(true_nrmse(u), rel=0.1)
        assert record.noise_nrmse == pytest.approx(NOISE, rel=0.3)


def test_it_is_in_a_trials_line_the_history_and_the_report(cli):
    ran = cli("run", write("stage.toml", NOISY_STAGE), "--out", "run", "--no-report")
    cli("report", "run", "--out", "report.html")
    lines = cli("history", "run", "--json").lines
    listed, page = cli("history", "run").out, Path("report.html").read_text(encoding="utf-8")
    assert len(lines) == 4
    for line in lines:
        repeating, noise = (f"{line[key]:.1e}" for key in ("repeating_nrmse", "noise_nrmse"))
        assert f"{repeating}   {noise}" in ran.out and f"{repeating}   {noise}" in listed
        assert f"<td>{repeating}<td>{noise}" in page


def test_it_is_no_part_of_another_laws_update_seconds(monkeypatch):
    hour, clock, update = 3600, time.perf_counter, Estimator.update
    estimates = []

    def slow(*arguments):
        estimates.append(hour)
        return update(*arguments)

    monkeypatch.setattr(Estimator, "update", slow)
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + sum(estimates))
    for law, hours in [(SLOW, 0), ("adaptive", 1)]:
        assert [r.update_seconds // hour for r in servo.learn(2, law=law)[0]] == [hours] * 2
    assert len(estimates) == 4


@pytest.mark.parametrize(("law", "estimates"), [("ililc", 0), ("adaptive", 2)])
def test_a_study_estimates_only_for_a_law_that_needs_it(monkeypatch, law, estimates):
    calls, update = [], Estimator.update
    monkeypatch.setattr(Estimator, "update", lambda *each: calls.append(1) or update(*each))
    monkeypatch.setattr(study, "_executor", lambda *_: ThreadPoolExecutor(1))
    monkeypatch.setattr(study, "threadpool_limits", lambda _: None)
    found = hilctl.study(hilctl.Experiment.load("mass-spring"), [law], bins=1, per_bin=1, trials=2)
    assert np.isfinite(found.nrmse).all() and len(calls) == estimates


def test_a_trial_that_a_disturbance_flattered_is_not_the_best():
    def lucky(y, trial, rng):
        return REFERENCE if trial == 4 else y

    with hilctl.Run.create(experiment(SLOW)) as run:
        records = drive(run, 7, lucky)
        assert min(records, key=lambda record: record.nrmse).trial == 4
        assert run.best().trial == 6


def test_the_best_trial_is_one_since_the_machine_changed():
    with hilctl.Run.create(experiment()) as run:
        records = drive(run, 8, servo.loaded(6))
        assert min(records, key=lambda record: record.repeating_nrmse).trial < 6
        assert run.best().trial >= 6


def test_with_no_stored_estimate_the_best_trial_has_the_least_nrmse():
    with hilctl.Run.create(experiment(SLOW)) as run:
        run.estimating = False
        records = drive(run, 7, servo.bumped(5, size=1))
        assert {parts(record) for record in records} == {(None, None)}
        assert run.best() == min(records, key=lambda record: record.nrmse) == records[4]


@pytest.mark.parametrize("law", ["adaptive", SLOW], ids=str)
def test_the_guard_excuses_a_bump(law):
    with hilctl.Run.create(experiment(law)) as run:
        records = drive(run, 7, servo.bumped(5, size=10))
    assert records[5].nrmse > 3 * records[0].nrmse
    assert records[5].repeating_nrmse < records[4].nrmse + NOISE


def test_the_guard_stops_a_divergence_as_early_as_without_the_estimate():
    stopped = []
    for estimating in (False, True):
        with hilctl.Run.create(experiment({"kind": "ililc", "gain": 2.6})) as run:
            run.estimating = estimating
            with pytest.raises(hilctl.RunStopped, match="diverging"):
                drive(run, 20)
            stopped.append(run.trials)
    assert stopped[0] == stopped[1]


def test_the_guard_excuses_only_once_a_rise_that_stays():
    def broken(y, trial, rng):
        return y + (trial >= 5) * 10 * servo.KNOCK

    with hilctl.Run.create(experiment()) as run:
        with pytest.raises(hilctl.RunStopped, match="diverging") as stop:
            drive(run, 10, broken)
        assert stop.value.record.trial == 6


def test_after_a_stop_the_law_does_not_repeat_its_step():
    def strong(y, trial, rng):
        return 10 * y

    with hilctl.Run.create(experiment()) as run:
        with pytest.raises(hilctl.RunStopped, match="stopped at trial 1"):
            drive(run, 2, strong)
        records, inputs = drive(run, 6, strong), servo.inputs(run)
    assert np.array_equal(inputs[2], inputs[0])
    assert np.abs(inputs[3]).max() < 0.3 * np.abs(inputs[1]).max()
    assert records[-1].nrmse < 2 * NOISE


def test_after_a_rollback_the_later_trials_still_inform_the_step():
    with hilctl.Run.create(experiment()) as run:
        drive(run, 5)
        run.rollback(0)
        records = drive(run, 3)
    assert [record.parent for record in records[5:]] == [0, 5, 6]
    assert records[5].nrmse < records[1].nrmse / 10 and records[7].nrmse < 1.5 * NOISE


def eventful(y, trial, rng):
    hum = 10 * NOISE * np.sin(2 * np.pi * 60 * servo.TIME + rng.uniform(0, 2 * np.pi))
    return servo.loaded(8)(servo.bumped(5)(y, trial, rng), trial, rng) + hum


def test_a_run_that_is_reopened_for_every_trial_has_the_very_same_inputs():
    records, inputs = servo.learn(15, eventful)
    assert "disturbance" in servo.notes(records) and "changed" in servo.notes(records)
    hilctl.Run.create(experiment(), "run").close()
    for _ in records:
        with hilctl.Run.open("run") as run:
            drive(run, 1, eventful)
    with hilctl.Run.open("run") as run:
        assert np.array_equal(servo.inputs(run), inputs)
        assert [(parts(r), r.notes) for r in run.history()] == [
            (parts(r), r.notes) for r in records
        ]


def test_a_crash_before_the_estimate_changes_no_input(monkeypatch):
    def crash(*_):
        raise KeyboardInterrupt

    with hilctl.Run.create(experiment(), "run") as run:
        drive(run, 3)
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Estimator, "update", crash)
            drive(run, 1)
    with hilctl.Run.open("run") as run:
        records = drive(run, 3)
        assert np.array_equal(servo.inputs(run), servo.learn(7)[1])
    assert None not in [record.repeating_nrmse for record in records]


def test_another_process_goes_on_to_the_very_same_input(cli):
    with hilctl.Run.create(experiment(), "run") as run:
        drive(run, 6, eventful)
    cli("ask", "run", "--out", "u.csv")
    y = servo.measure(read_csv("u.csv")["u"][:, None], 6, eventful)
    assert program("tell", "run", write_csv("y.csv", t=servo.TIME, y=y)).status == 0
    cli("ask", "run", "--out", "u.csv")
    assert np.array_equal(read_csv("u.csv")["u"], servo.learn(8, eventful)[1][7, :, 0])


def test_a_run_that_the_released_law_began_goes_on():
    unpack()
    with hilctl.Results("runs/adaptive") as results:
        before = results.history()
    longer = hilctl.Experiment.load("files/adaptive.toml", {"trials": 8})
    records = hilctl.run(longer, "runs/adaptive", resume=True)
    assert [record.nrmse for record in records[:2]] == [record.nrmse for record in before]
    assert None not in [record.repeating_nrmse for record in records]
    assert records[-1].nrmse < before[-1].nrmse / 10


def test_an_update_reads_and_stores_no_more_as_the_run_grows(monkeypatch):
    read, signals = [], Journal.signals
    with hilctl.Run.create(experiment(), "run") as run:
        drive(run, IN_USE + 4)
    monkeypatch.setattr(Journal, "signals", lambda self, n: read.append(n) or signals(self, n))
    with hilctl.Run.open("run") as run:  # with nothing in its caches
        drive(run, 1)
    assert 0 < len(read) <= IN_USE
    with closing(sqlite3.connect("run/journal.sqlite")) as journal:
        query = "SELECT length(estimate) + length(memory) FROM trials ORDER BY number"
        sizes = [size for (size,) in journal.execute(query)]
    assert sizes[-1] < 1.1 * sizes[IN_USE // 2]


def test_the_two_parts_add_up_to_little_more_than_was_measured():
    for record in hilctl.run(hilctl.Experiment.load("printhead")):
        assert np.hypot(record.repeating_nrmse, record.noise_nrmse) < 1.15 * record.nrmse
