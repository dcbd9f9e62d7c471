import sqlite3
from pathlib import Path

import numpy as np
import pytest

import hilctl
from harness import SCRIPTED, STAGE, write
from hilctl.experiment.guard_table import Guard


def stage(**overrides):
    return hilctl.Experiment.load(write("stage.toml", STAGE), overrides)


def by_hand(run, trials):
    truth = hilctl.LinearModel.from_tf([0.4, -0.1], [1.0, -0.85, 0.3], ts=0.01)
    return [run.tell(truth.simulate(run.ask())) for _ in range(trials)]


def test_one_loop_serves_run_and_ask_tell():
    with hilctl.Run.create(stage()) as run:
        assert [r.nrmse for r in by_hand(run, 4)] == [r.nrmse for r in hilctl.run(stage())]


@pytest.mark.parametrize("decimation", ["plain", "anti-aliased"])
@pytest.mark.parametrize("upsampling", ["hold", "linear"])
def test_learning_across_a_ratio_of_three(decimation, upsampling):
    experiment = hilctl.Experiment.from_settings(
        {
            "model": {"kind": "tf", "num": [50], "den": [1, 50], "continuous": True, "ts": 0.003},
            "reference": {
                "kind": "moves",
                "duration": 0.601,
                "moves": [{"start": 0.1, "duration": 0.3, "distance": 1}],
            },
            "plant": {"kind": "sim", "ts": 0.001},
            "rates": {"decimation": decimation, "upsampling": upsampling},
            "law": {"kind": "ililc"},
            "trials": 3,
        }
    )
    assert len(experiment.reference) == 602
    assert hilctl.run(experiment)[-1].nrmse < 2e-3


def test_the_guard_stops_the_run_and_keeps_the_best_input():
    experiment = stage(trials=50, **{"law.kind": "p-type", "law.gain": 3.5})
    with pytest.raises(hilctl.RunStopped, match="diverging"):
        hilctl.run(experiment, "run")
    with hilctl.Run.open("run") as run:
        assert run.trials < 50
        assert run.actions()[-1].action == "guard"
        assert np.array_equal(run.preview().u, run.signals(run.best().trial)["u"])


def test_the_guard_lets_newtons_rise_pass_but_not_a_slow_divergence():
    def trips(errors):
        verdicts = [
            Guard().verdict(errors[:n], errors[0], min(errors[:n]))
            for n in range(1, len(errors) + 1)
        ]
        return [n for n, verdict in enumerate(verdicts) if verdict]

    assert trips([0.70, 0.80, 0.92, 0.24, 0.51, 0.46, 0.13, 0.042, 1.1e-3, 1.6e-5]) == []
    assert trips([1, 0.1, 0.100, 0.101, 0.102, 0.103, 0.104]) == []
    assert trips([1, 0.01, 0.02, 0.03, 0.05, 0.09]) == [5]
    assert trips([1e-12, 1e-9]) == []


@pytest.mark.parametrize(
    ("limit", "bound", "words"),
    [("u_max", 0.001, "u reaches"), ("u_rate", 0.01, "the rate of u"), ("y_max", 0.01, "predicts")],
)
def test_a_trial_beyond_a_limit_is_refused_and_not_clipped(limit, bound, words):
    with pytest.raises(hilctl.LimitError, match=words):
        hilctl.run(stage(**{f"limits.{limit}": bound}), "run")
    with hilctl.Run.open("run") as run:
        assert [record.trial for record in run.history(attempts=True)] == [0]
        assert min(margin.margin for margin in run.preview().margins) < 0


def test_a_measured_output_beyond_a_limit_is_stored_and_stops_the_run():
    with hilctl.Run.create(stage(**{"limits.y_max": 0.03})) as run:
        y = np.full_like(run.ask(), 0.04)
        with pytest.raises(hilctl.RunStopped, match=r"measured y reaches 0\.04"):
            run.tell(y)
        assert run.trials == 1


def test_preview_predicts_the_next_trial_when_the_model_is_right():
    experiment = stage(**{"law.gain": 0.5})
    with hilctl.Run.create(experiment) as run:
        run.tell(experiment.model.simulate(run.ask()))
        preview = run.preview()
        assert np.array_equal(preview.u, run.ask())
        record = run.tell(experiment.model.simulate(preview.u))
    assert record.nrmse == pytest.approx(preview.predicted_nrmse, rel=1e-9)


def test_rollback_continues_from_an_earlier_trial_and_deletes_nothing():
    with hilctl.Run.create(stage()) as run:
        earlier = by_hand(run, 4)
        run.rollback(1)
        [learned] = by_hand(run, 1)
        run.rollback(1, repeat=True)
        [repeated] = by_hand(run, 1)
        assert (learned.trial, learned.parent, learned.nrmse) == (4, 1, earlier[2].nrmse)
        assert repeated.nrmse == earlier[1].nrmse
        assert run.history()[:4] == earlier
        with pytest.raises(hilctl.InputError, match="no trial 9"):
            run.rollback(9)


def test_tune_changes_the_next_input_and_survives_a_restart():
    with hilctl.Run.create(stage(), "run") as run:
        by_hand(run, 1)
        full = run.ask()
        run.tune({"gain": 0.25})
        with pytest.raises(hilctl.InputError, match='Did you mean "gain"'):
            run.tune({"gian": 1})
    with hilctl.Run.open("run") as run:
        assert np.allclose(run.ask(), 0.25 * full)
        assert [r.status for r in run.history(attempts=True)] == [
            "completed",
            "withdrawn",
            "started",
        ]


def test_a_run_stands_alone():
    write("model.py", "import hilctl\ndef build():\n return hilctl.LinearModel(0.5, 1, 1, ts=0.1)")
    write("r.csv", "t,r\n" + "".join(f"{k / 10},{k % 3}\n" for k in range(9)))
    text = 'model = {kind="python", factory="model.py:build"}\nreference.file="r.csv"\n'
    experiment = hilctl.Experiment.load(write("e.toml", text + 'law.kind="ililc"'))
    hilctl.Run.create(experiment, "run").close()
    for name in ("model.py", "r.csv", "e.toml"):
        Path(name).unlink()
    with hilctl.Run.open("run") as run:
        errors = [run.tell(experiment.model.simulate(run.ask())).nrmse for _ in range(2)]
    assert errors[1] < 1e-15 < errors[0]


@pytest.mark.parametrize(
    ("script", "words"), [("raise", "the cable is out"), ("nan", "not finite")]
)
def test_a_failed_trial_keeps_its_input_and_leaves_the_plant_safe(script, words):
    write("script", script)
    with pytest.raises(hilctl.PlantError, match=words):
        hilctl.run(write("e.toml", SCRIPTED), "run", arm=True)
    assert Path("calls").read_text().split("\n")[-3:] == ["safe", "close", ""]
    with hilctl.Results("run") as results:
        assert [record.status for record in results.history(attempts=True)] == ["failed"]


def test_hardware_is_not_touched_until_armed():
    with pytest.raises(hilctl.InputError, match="--arm"):
        hilctl.run(write("e.toml", SCRIPTED), "run")
    assert not Path("calls").exists() and not Path("run").exists()


def test_a_newer_journal_is_refused():
    hilctl.run(stage(), "run")
    connection = sqlite3.connect("run/journal.sqlite")
    connection.execute("PRAGMA user_version = 99")
    connection.close()
    with pytest.raises(hilctl.InputError, match="format 99"):
        hilctl.Results("run")


def test_a_stored_run_has_every_default_written_out():
    hilctl.Run.create(hilctl.Experiment.load("printhead"), "run").close()
    with hilctl.Results("run") as results:
        law, plant = results.settings["law"], results.settings["plant"]
    assert (law["gain"], law["filter"]["order"], plant["real_time"]) == (1.0, 2, False)
