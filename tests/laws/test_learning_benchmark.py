"""On each machine of benchmarks/learning.py, the default law learns as well as in release 68dee9c.

The mean of two seeds is held against the release's worse one. For chance, the final error and the
peak input may be 10% higher, and the first trial within twice the floor may come one later. The two
axes whose friction varies from trial to trial get 35% and four trials. So does the hydraulic axis,
on which the release itself ends between 1.3 and 1.8 floors, by the seed.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import hilctl
from harness import write

pytestmark = pytest.mark.system

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
RELEASED = BENCHMARKS / "released.json"


def benchmark(*arguments):
    return script("learning.py", "--first-seed", "300", *arguments)


def script(name, *arguments):
    command = [sys.executable, BENCHMARKS / name, *arguments]
    under_test = os.environ | {"PYTHONPATH": str(Path(hilctl.__file__).parents[1])}
    return subprocess.run(command, env=under_test, capture_output=True, text=True, check=False)


def missed(outcome):
    return [line for line in outcome.stdout.splitlines() if line.endswith("MISSED")]


def test_no_machine_is_learned_worse_than_in_the_release():
    outcome = benchmark("--seeds", "2", "--json", "now.json", "--against", RELEASED)
    assert outcome.returncode == 0, "\n".join([*missed(outcome), outcome.stderr])
    now, released = json.loads(Path("now.json").read_text()), json.loads(RELEASED.read_text())
    assert now.keys() == released.keys()


def test_each_figure_that_falls_behind_is_named():
    better = {"axis": {"300": {"final": 0.5, "to2x": 0, "peak": 0.5}}}
    outcome = benchmark("axis", "--seeds", "1", "--against", write("old.json", json.dumps(better)))
    assert outcome.returncode == 1
    figures = [line.split(",")[0] for line in missed(outcome)]
    assert figures == ["axis: final", "axis: to2x", "axis: peak"]


def test_a_table_that_lacks_a_seed_is_refused():
    outcome = benchmark("--seeds", "3", "--against", RELEASED)
    assert outcome.returncode == 1
    assert "has no seed 302" in outcome.stderr


def test_the_gains_of_a_stage_with_known_mass_and_friction():
    outcome = script("feedforward.py", "known", "--seed", "900")
    assert outcome.returncode == 0 and "Known stage" in outcome.stdout, missed(outcome)


def test_slow_wear_does_not_tie_the_law_to_one_lucky_trial():
    arguments = "new-tanks", "--first-seed", "914", "--seeds", "1", "--json", "now.json"
    assert script("learning.py", *arguments).returncode == 0
    found = json.loads(Path("now.json").read_text())["new-tanks"]["914"]
    assert found["final"] < 1.5 and found["stops"] == 0
