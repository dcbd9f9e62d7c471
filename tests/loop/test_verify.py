"""`hilctl verify`, as a user meets it."""

import json
from pathlib import Path

import numpy as np
import pytest

import hilctl
import scripts
from harness import as_flags, program, write
from hilctl.loop.verification import verify
from hilctl.verdict.luck import NEIGHBOURS, TOLERANCE, former_error
from stored import snapshot, unpack

STAGE = """
trials = 6
model = { kind = "tf", num = [0.001], den = [1.0, -0.5], ts = 0.01 }
law = { kind = "ililc", gain = 0.8 }
channels = { outputs = [{ name = "x", unit = "m" }], inputs = [{ name = "drive", unit = "V" }] }
[plant]
kind = "sim"
output_noise = 2e-6
model = { kind = "tf", num = [0.001], den = [1.0, -0.5] }
[reference]
kind = "moves"
duration = 1.0
moves = [{ start = 0.2, duration = 0.3, distance = 0.004 }]
"""
WEAKER = "plant.model.num=[0.00095]"
SINE = 'reference={ kind = "sine", duration = 0.99, amplitude = 0.004, frequency = 2.0 }'
TASKS = {
    "plain": [],
    "noise-free": ["plant.output_noise=0.0", "law.gain=1.0"],
    "point": ["points=[0.8]", 'law={ kind = "norm-optimal" }'],
    "periodic": ["periodic=true", SINE, 'law={ kind = "norm-optimal" }', "limits.u_rate=100.0"],
    "two rates": ["plant.ts=0.005", "plant.model.den=[1.0, -0.5]", "law.gain=0.6"],
    "basis": [
        'input={ kind = "basis", functions = ["position", "velocity", "acceleration"] }',
        'law={ kind = "norm-optimal" }',
    ],
    "no model": [
        'model={ kind = "unknown", ts = 0.01, probe = 0.5 }',
        "law={}",
        "trials=8",
        "limits={ u_min = -5.0, u_max = 5.0, y_max = 0.02 }",
    ],
}


def learn(cli, *overrides):
    flags = as_flags(overrides)
    ran = cli("run", write("stage.toml", STAGE), "--out", "run", "--no-report", *flags)
    assert ran.status == 0, ran.err
    return lambda *more: cli("verify", "stage.toml", "--from", "run", *flags, *more)


def lines(outcome):
    return [json.loads(line) for line in outcome.out.splitlines()]


@pytest.mark.parametrize("task", TASKS)
def test_it_passes_the_same_machine_fails_a_weaker_one_and_changes_nothing(cli, task):
    check = learn(cli, *TASKS[task])
    before = snapshot("run")
    same, weaker = check("--json"), check("--set", WEAKER)
    assert same.status == 0, same
    *trials, found = lines(same)
    assert found["topic"] == "unchanged" and [trial["probe"] for trial in trials] == [False] * 3
    assert weaker.status == 1 and "changed: " in weaker.out and "µm" in weaker.out, weaker
    assert "%" in weaker.out and "lower" in weaker.out, weaker.out
    assert snapshot("run") == before


def test_a_simulation_draws_new_noise(cli):
    check = learn(cli, "trials=1", "law.kind=repeat")
    old = lines(cli("history", "run", "--json"))
    new = lines(check("--json"))[:-1]
    assert [trial["trial"] for trial in new] == [1, 2, 3]
    assert len({trial["nrmse"] for trial in old + new}) == 4


@pytest.mark.parametrize(
    ("change", "cause", "size"),
    [
        (WEAKER, "gain", -0.05),
        ("plant.model.den=[1.0, -0.5, 0.0]", "shift", 0.01),
        ("plant.model.y0=[1e-4]", "offset", 1e-4),
        ("plant.output_noise=1e-5", "noise", 1e-5),
    ],
)
def test_it_says_what_has_changed(cli, change, cause, size):
    check = learn(cli)
    (output,) = lines(check("--json", "--set", change))[-1]["outputs"]
    assert output["changes"] == {cause: pytest.approx(size, rel=0.15)}
    assert check("--set", change, "--tolerance", 1000).status == 0


@pytest.mark.system
def test_it_says_where_a_change_of_no_known_kind_lies(cli):
    rig = "import numpy as np\ndef play(u):\n    y = np.append(0.0, u[:-1])\n"
    experiment = scripts.python(f"{rig}    return y", hardware=False)
    hilctl.run(experiment, "run")
    bumped = scripts.python(f"{rig}    y[30:33] += 0.1\n    return y", "bumped", hardware=False)
    said = cli("verify", bumped, "--from", "run")
    assert said.status == 1 and "between 300 ms and 320 ms" in " ".join(said.out.split())


def test_another_task_and_an_input_beyond_the_limits_are_refused(cli):
    check = learn(cli)
    refusals = {
        "reference.moves=[{ start = 0.2, duration = 0.3, distance = 0.005 }]": "reference differs",
        "reference.duration=2.0": "samples is 101, not 201",
        "plant.ts=0.005": "period is 0.01 s, not 0.005 s",
        "points=[0.5]": "points differ",
    }
    for change, words in refusals.items():
        assert check("--set", change).failed(2, words)
    assert check("--tolerance", "nan").failed(2, "positive")
    for limit in ("limits.u_max=1.0", "limits.y_max=0.003"):
        refused = check("--set", limit)
        assert refused.failed(1, "Nothing was applied") and refused.out == ""
    stronger = check("--set", "limits.y_max=0.005", "--set", "plant.model.num=[0.002]", "--json")
    assert stronger.failed(1, "trial 6 has ended the check") and len(lines(stronger)) == 1


def passes(seed, samples, trials, gain=1.0, offsets=0.0):
    """A static machine with 0.2% of noise, whose law removes three quarters of each error."""
    rng, u, run = np.random.default_rng(seed), np.full(samples, 0.7), []

    def error(y):
        return 1 - y + rng.normal(0, 0.002, samples) + rng.normal(0, offsets)

    for _ in range(trials):
        run.append((u, error(u)))
        u = u + 0.75 * run[-1][1]
    errors = np.array([e for _, e in run])
    best = int(np.argmin(np.sum(errors**2, axis=1)))
    again = np.array([error(gain * run[best][0]) for _ in range(3)])
    first = max(best - NEIGHBOURS, 0)
    was = former_error(errors[first : best + NEIGHBOURS + 1], best - first, again)
    return np.sqrt(np.mean(again**2)) <= TOLERANCE * was


@pytest.mark.parametrize(
    ("samples", "trials", "offsets"),
    [(1, 6, 0), (1, 20, 0), (3, 8, 0), (10, 8, 0), (100, 8, 0), (100, 12, 0.002)],
)
def test_luck_rarely_fails_a_machine_and_hides_no_loss_of_gain(samples, trials, offsets):
    assert sum(passes(seed, samples, trials, 1.0, offsets) for seed in range(300)) >= 297
    assert sum(passes(seed, samples, trials, 0.95, offsets) for seed in range(100)) <= 2


@pytest.mark.system
@pytest.mark.parametrize("task", ["plain", "point"])
def test_a_hundred_whole_runs(task):
    from hilctl.settings import parse_assignments

    path, same, weaker = write("stage.toml", STAGE), 0, 0
    for seed in range(100):
        changes, run = [*TASKS[task], f"seed={seed}"], Path(f"run{seed}")
        experiment = hilctl.Experiment.load(path, parse_assignments(changes))
        hilctl.run(experiment, run)
        same += verify(experiment, run).ok
        weaker += verify(
            hilctl.Experiment.load(path, parse_assignments([*changes, WEAKER])), run
        ).ok
    assert same >= 99 and weaker == 0


@pytest.mark.system
def test_a_released_run_and_the_ejet(cli):
    unpack()
    assert cli("run", "ejet", "--out", "runs/new-ejet", "--no-report").status == 0
    for run in ("runs/new-ejet", "runs/printhead"):
        before = snapshot(run)
        assert cli("verify", run, "--from", run).status == 0
        assert snapshot(run) == before


@pytest.mark.system
def test_hardware_needs_arming_and_is_left_safe():
    task = 'plant = { kind = "powered", folder = "." }\n'
    task += 'model = { kind = "tf", num = [1.0], den = [1.0, 0.0], ts = 0.01 }\n'
    task += 'reference = { kind = "sine", duration = 0.5, amplitude = 1.0, frequency = 2.0 }\n'
    path = write("heater.toml", task)
    hilctl.run(hilctl.Experiment.load(path, {"trials": 2}), "learned", arm=True)
    assert program("verify", path, "--from", "learned").failed(2, "--arm")
    assert program("verify", path, "--from", "learned", "--arm", "--trials", 2).status == 0
    assert Path("shots").read_text().split()[::2] == ["0", "1", "2", "3"]
    assert not Path("power").exists()
