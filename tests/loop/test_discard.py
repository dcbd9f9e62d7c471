import numpy as np
import pytest

import hilctl
import servo
from harness import STAGE, write
from servo import NOISE, drive, experiment

SLOW = {"kind": "ililc", "gain": 0.5}


def discarded(records):
    return [record.trial for record in records if record.discarded]


@pytest.mark.parametrize("law", ["adaptive", SLOW], ids=str)
@pytest.mark.parametrize("trial", [0, 1, 4])
def test_without_the_latest_trial_the_next_input_is_its_input_again(law, trial):
    with hilctl.Run.create(experiment(law)) as run:
        drive(run, trial + 1, servo.bumped(trial))
        run.discard(trial)
        assert np.array_equal(run.ask(), run.signals(trial)["u"])
        records = drive(run, 2)
    assert discarded(records) == [trial] and records[trial + 1].parent == records[trial].parent


def test_a_step_that_went_back_goes_back_again_when_its_trial_is_discarded():
    def strong(y, trial, rng):
        return 2.8 * y

    with hilctl.Run.create(experiment()) as run:
        assert "worse than trial 0" in servo.notes(drive(run, 3, strong))
        run.discard(2)
        assert np.array_equal(run.ask(), run.signals(2)["u"])


@pytest.mark.parametrize("trial", [0, 1, 3])
def test_nothing_of_an_earlier_trials_measurement_stays_in_the_estimate(trial):
    """The law is one that ignores the error, so that both runs have the same inputs."""
    found = []
    for fault in (servo.healthy, servo.bumped(trial)):
        with hilctl.Run.create(experiment("repeat", first_input=servo.REFERENCE)) as run:
            drive(run, 6, fault)
            run.discard(trial)
            run.tune({"kind": "adaptive"})
            kept = [(r.repeating_nrmse, r.noise_nrmse) for r in run.history() if not r.discarded]
            found.append((kept, run.best().trial, run.ask().tolist()))
    assert found[0] == found[1]


@pytest.mark.parametrize("trial", [0, 2])
def test_learning_goes_on_without_an_earlier_trial(trial):
    with hilctl.Run.create(experiment()) as run:
        before = drive(run, 5, servo.bumped(trial))
        run.discard(trial)
        records = drive(run, 4)
    assert [record.nrmse for record in records[:5]] == [record.nrmse for record in before]
    assert discarded(records) == [trial] and records[5].parent == 4
    assert records[-1].nrmse < 1.5 * NOISE


@pytest.mark.parametrize("law", ["adaptive", SLOW], ids=str)
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)], ids=str)
def test_with_every_trial_discarded_the_run_begins_again(cli, law, order):
    with hilctl.Run.create(experiment(law), "run") as run:
        first = drive(run, 3)
        for trial in order:
            run.discard(trial)
        assert not run.preview().u.any()
        with pytest.raises(hilctl.InputError, match="every trial of the run is discarded"):
            run.best()
    assert cli("history", "run").out.count("discarded") == 3
    assert cli("report", "run", "--out", "report.html").failed(2, "trial")
    with hilctl.Run.open("run") as run:
        again = drive(run, 3)[3:]
    assert [r.nrmse for r in again] == pytest.approx([r.nrmse for r in first], abs=NOISE, rel=0.05)


def test_the_best_trial_is_never_a_discarded_one():
    with hilctl.Run.create(experiment(SLOW)) as run:
        drive(run, 4)
        run.discard(3)
        assert run.best().trial == 2
        with pytest.raises(hilctl.InputError, match="trial 3 is discarded"):
            run.rollback(3)


@pytest.mark.parametrize("trial", [0, 1])
def test_after_a_stop_the_next_input_stays_the_safe_one(trial):
    with hilctl.Run.create(experiment()) as run:
        with pytest.raises(hilctl.RunStopped, match="stopped at trial 1"):
            drive(run, 2, lambda y, trial, rng: 10 * y)
        run.discard(trial)
        assert np.array_equal(run.ask(), run.signals(0)["u"])


def test_a_pending_input_is_withdrawn_but_only_by_a_discard_that_changes_something():
    with hilctl.Run.create(experiment()) as run:
        drive(run, 2)
        stale = run.ask()
        run.discard(1)
        with pytest.raises(hilctl.InputError, match="no input is waiting"):
            run.tell(servo.measure(stale, 2))
        u = run.ask()
        run.discard(1)
        for number in (2, 99, -1):
            with pytest.raises(hilctl.InputError, match=f"no trial {number}"):
                run.discard(number)
        run.tell(servo.measure(u, 2))
        statuses = [record.status for record in run.history(attempts=True)]
        assert statuses == ["completed", "completed", "withdrawn", "completed"]
        assert [action.action for action in run.actions()].count("discard") == 1


def test_from_the_command_line(cli):
    cli("run", write("stage.toml", STAGE), "--out", "run", "--no-report")
    assert cli("discard", 3, "--run", "run", "--json").lines == [{"discarded": 3}]
    assert cli("discard", 4, "--run", "run").failed(2, "no trial 4")
    lines = cli("history", "run", "--json").lines
    assert [line["discarded"] for line in lines] == [False, False, False, True]
    assert cli("preview", "--run", "run", "--json").lines[0]["parent"] == 2


@pytest.mark.system
def test_the_daemon_discards_and_its_history_has_the_revised_estimates(daemon, cli):
    stage = write("stage.toml", STAGE.replace('kind = "sim"', 'kind = "sim"\noutput_noise = 1e-5'))
    served = daemon(stage, "--law", "adaptive")
    before = [served.client.step() for _ in range(4)]
    assert all(record.repeating_nrmse and record.noise_nrmse for record in before)
    served.client.discard(1)
    assert cli("discard", 3, "--address", served.address).status == 0
    assert cli("discard", 9, "--address", served.address).failed(2, "no trial 9")
    history = served.client.history()
    assert discarded(history) == [1, 3] and history[2].noise_nrmse != before[2].noise_nrmse
    assert served.client.step().parent == 2
    with hilctl.Results("run") as results:
        assert served.client.history() == results.history()
