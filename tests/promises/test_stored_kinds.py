"""A run of each kind of model, task and limit, as release 68dee9c stored it."""

import json
import shutil

import numpy as np
import pytest

import hilctl
from stored import snapshot, unpack

# Each run with a [carry], and the run that it names.
CARRIED = {
    "carry-waveform": "tf-delay",
    "carry-splines": "splines",
    "carry-parameters": "refitted",
    "carry-probed": "probed",
    "carry-injection": "inject-input",
}
SIMULATED = ["tf-delay", "frf-delay", "frf-controller", "probing", "probed", "periodic"]
SIMULATED += ["periodic-basis", "points-two-rates", "inject-input", "inject-reference", "refitted"]
SIMULATED += ["two-channels", "basis", "splines", "pulse", "norm-optimal", "discarded"]
SIMULATED += ["rolled-back", *CARRIED]
RUNS = [*SIMULATED, "rate-jump", "pending-ask"]
# Every run goes on from its file in `make test`. These do so without their files too.
QUICK = ["frf-controller", "refitted", "periodic-basis", "carry-splines", "carry-probed"]
MORE = 2


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("68dee9c")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        unpack("68dee9c")
    return folder


@pytest.fixture
def stored(archive):
    """Copy a run here, alone or with what its experiment file names, and give its facts."""

    def copy(name, *, files=False):
        shutil.copytree(archive / "runs" / name, f"runs/{name}")
        if files:
            shutil.copytree(archive / "files", "files")
        if files and name in CARRIED:
            copy(CARRIED[name])
        return json.loads((archive / "expected" / f"{name}.json").read_text())

    return copy


@pytest.fixture
def resume(cli):
    def go_on(source, name, facts):
        trials = facts["trials"] + MORE
        arguments = ["--out", f"runs/{name}", "--resume", "--trials", trials, "--no-report"]
        outcome = cli("run", source, *arguments)
        assert outcome.status == 0, outcome.err

    return go_on


def assert_went_on(name, facts):
    with hilctl.Results(f"runs/{name}") as results:
        history = results.history()
        assert len(history) == facts["trials"] + MORE
        # After these two, the run held no next input, so today's law makes it.
        if name not in ("discarded", "rolled-back"):
            played = results.signals(facts["trials"])["u"]
            np.testing.assert_array_equal(played, facts["next_input"])
        assert history[-1].nrmse < history[0].nrmse


def test_every_run_of_the_archive_is_tested(archive):
    assert {folder.name for folder in (archive / "runs").iterdir()} == set(RUNS)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_is_read_whole_and_left_unchanged(stored, name):
    facts = stored(name)
    before = snapshot(f"runs/{name}")
    with hilctl.Results(f"runs/{name}") as results:
        history = [record.to_dict() for record in results.history(attempts=True)]
        for now, then in zip(history, facts["history"], strict=True):
            assert now.items() >= then.items()
        assert [action.action for action in results.actions()] == facts["actions"]
        assert (results.trials, results.best().trial) == (facts["trials"], facts["best"])
        assert results.parameters == facts["parameters"]
        signals = results.signals(results.trials - 1)
        for title, values in facts["last_signals"].items():
            np.testing.assert_array_equal(signals[title], values, err_msg=title)
    assert snapshot(f"runs/{name}") == before


each_run = pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=() if name in QUICK else pytest.mark.system) for name in SIMULATED],
)


@each_run
def test_a_run_goes_on_by_itself(stored, resume, name):
    facts = stored(name)
    resume(f"runs/{name}", name, facts)
    assert_went_on(name, facts)


@each_run
def test_a_run_goes_on_from_its_experiment_file(stored, resume, name):
    facts = stored(name, files=True)
    resume(f"files/{name}.toml", name, facts)
    assert_went_on(name, facts)


@pytest.mark.parametrize("way", ["command", "python"])
@pytest.mark.parametrize("name", CARRIED)
def test_a_run_goes_on_after_the_one_it_carried_from_has_a_new_best(stored, resume, name, way):
    facts, old = stored(name, files=True), f"runs/{CARRIED[name]}"
    with hilctl.Results(old) as results:
        trials = results.trials
    hilctl.run(hilctl.Experiment.load(old, {"trials": trials + 1}), old, resume=True)
    with hilctl.Results(old) as results:
        assert results.best().trial == trials
    if way == "command":
        resume(f"files/{name}.toml", name, facts)
    else:
        experiment = hilctl.Experiment.load(
            f"files/{name}.toml", {"trials": facts["trials"] + MORE}
        )
        hilctl.run(experiment, f"runs/{name}", resume=True)
    assert_went_on(name, facts)


def test_refitted_parameters_outlast_the_resume(stored, resume):
    facts = stored("refitted")
    resume("runs/refitted", "refitted", facts)
    with hilctl.Results("runs/refitted") as results:
        assert results.parameters == pytest.approx({"pole": 0.62}, rel=1e-2)


@pytest.mark.parametrize("source", ["runs/rate-jump", "files/rate-jump.toml"])
def test_a_run_whose_inputs_jump_from_rest_goes_on_within_its_rate(stored, resume, source):
    facts, largest_step = stored("rate-jump", files=True), 5.0 * 0.01
    assert facts["next_input"][0][0] > 10 * largest_step
    resume(source, "rate-jump", facts)
    with hilctl.Results("runs/rate-jump") as results:
        assert results.trials == facts["trials"] + MORE
        for trial in range(facts["trials"], results.trials):
            steps = np.diff(results.signals(trial)["u"], axis=0, prepend=0.0)
            assert np.abs(steps).max() <= largest_step * (1 + 1e-9)
        assert results.history()[-1].nrmse < results.history()[0].nrmse


def test_a_pending_input_takes_its_measurement_and_the_run_goes_on(stored):
    facts = stored("pending-ask")
    with hilctl.Run.open("runs/pending-ask") as run:
        model = run.experiment.model
        run.tell(0.85 * model.simulate(np.array(facts["next_input"])))
        run.tell(0.85 * model.simulate(run.ask()))
    assert_went_on("pending-ask", facts)
