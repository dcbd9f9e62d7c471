"""The plant `python`, in this process."""

import re
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from threading import Event

import numpy as np
import pytest

import hilctl
from hilctl.experiment.plant_table import build_plant
from hilctl.plant.protocol import Traits, connected
from scripts import python

PLAY = """
import numpy as np
def play(u):
    return np.r_[0, 0.8 * u[:-1, 0]]
"""
RIG = f"""from __future__ import annotations
import dataclasses, hilctl
{PLAY}
def log(word):
    print(word, file=open("calls", "a"), flush=True)
@dataclasses.dataclass
class Rig:
    port: str = "none"
    def trial_seconds(self, setup):
        return 7
    def open(self, setup):
        log(f"open {{setup.ts}}")
    def run(self, trial, u, stop):
        if stop.is_set():
            raise hilctl.Aborted
        return hilctl.Measurement(play(u), {{"current": u}}, ("warm",))
    def make_safe(self):
        log("safe")
    def close(self):
        log("close")
rig = Rig()
def make(port="none"):
    return Rig(port)
"""


def run(path, out=None, **overrides):
    return hilctl.run(hilctl.Experiment.load(path, overrides), out, arm=True, resume=True)


def traits(path):
    experiment = hilctl.Experiment.load(path)
    with experiment.connect() as plant:
        return Traits.of(plant, experiment.setup)


def test_a_function_needs_arming_and_learns_and_confirms_nothing():
    path = python(PLAY)
    with pytest.raises(hilctl.InputError, match="--arm"):
        hilctl.run(path)
    records = run(path)
    assert records[2].nrmse < 0.5 * records[0].nrmse and not records[2].notes
    assert not traits(path).confirms_safe
    assert len(hilctl.check_plant(python(PLAY, hardware=False))) == 5


@pytest.mark.parametrize("name", ["Rig", "rig", "make"])
def test_a_plant_keeps_its_members(name):
    path = python(RIG, "lab", factory=f"rig.py:{name}")
    assert [*run(path, trials=1)[0].notes] == ["warm"]
    assert Path("lab/calls").read_text().splitlines() == ["open 0.01", "safe", "close"]
    assert traits(path) == Traits(7.0, True, False, switches_off=True)
    assert len(hilctl.check_plant(path, arm=True)) == 5


def test_it_runs_in_its_folder_and_only_when_driven(cli, tmp_path):
    source = "open('marker', 'w')\ndef play(u):\n import beside\n return beside.play(u)"
    path = python(source, "old")
    Path("old/beside.py").write_text(PLAY)
    run(path, "old/run", trials=1)
    del sys.modules["beside"]
    assert Path.cwd() == tmp_path and str(tmp_path / "old") not in sys.path
    Path("old/marker").unlink()
    shutil.move("old", "new")
    for line in ("check new/e.toml", "history new/run", "init new/e.toml --from new/run --out c"):
        assert cli(*line.split()).status == 0
    assert cli("run", "new/run", "--arm").failed(2, "Resume from the experiment file")
    assert not [*Path().rglob("marker")]
    assert len(run("new/e.toml", "new/run", trials=2)) == 2 and Path("new/marker").exists()
    del sys.modules["beside"]


@pytest.mark.parametrize(
    ("source", "factory", "words"),
    [
        (PLAY, "rig.py", 'as in "rig.py:play"'),
        (PLAY, "absent.py:play", "absent.py cannot be read"),
        (PLAY, "rig.py:paly", 'Did you mean "play"?'),
        (PLAY, "absent_module:play", "No module named"),
        ("play = 3", "rig.py:play", "gives int, which is neither"),
        ("class play:\n def run(self): pass", "rig.py:play", "lacks open, make_safe, close"),
        ("\ndef play(u)", "rig.py:play", "rig.py, line 2: def play(u)"),
        ("\nimport absent_module", "rig.py:play", "rig.py, line 2: import absent_module"),
        ("def play(u):\n return 1 / 0", "rig.py:play", "by zero\n*rig.py, line 2: return 1 / 0"),
        ("import json\ndef play(u):\n json.loads('')", "rig.py:play", "rig.py, line 3"),
        ("import sys\ndef play(u):\n sys.exit('hot')", "rig.py:play", "hot\n*rig.py, line 3"),
        ("def play(t, u): pass", "rig.py:play", "function of one argument"),
        ("def play(u):\n return u, u", "rig.py:play", "Return the output alone"),
        ("def play(u):\n pass", "rig.py:play", "returned nothing"),
        ("def play(u):\n return u[1:]", "rig.py:play", "shape (50, 1)*(51, 1)"),
        ("def play(u):\n return u + u[:, 0]", "rig.py:play", "u[:, 0] is the first"),
        ("def play(u):\n return u + float('nan')", "rig.py:play", "not finite"),
    ],
)
def test_a_mistake_is_named_with_its_place(source, factory, words):
    with pytest.raises(hilctl.HilctlError, match=re.escape(words).replace(r"\*", ".*")):
        run(python(source, factory=factory))


@pytest.mark.parametrize(("source", "words"), [("def play(u)", "line 1"), ("", 'no "play"')])
def test_check_finds_what_it_can_without_loading(source, words):
    (finding,) = [f for f in hilctl.check(python(source)) if f.topic == "plant"]
    assert not finding.ok and words in finding.text


@pytest.mark.parametrize(
    ("returned", "outputs"), [("u.T", 1), ("u.ravel().tolist()", 1), ("u", 2), ("[*u.T]", 2)]
)
def test_a_shape_that_can_mean_only_one_thing_is_taken(returned, outputs):
    experiment = hilctl.Experiment.load(python(f"def play(u):\n return {returned}"))
    u = np.random.default_rng(0).normal(size=(5, outputs))
    with connected(build_plant(experiment.plant), replace(experiment.setup, reference=u)) as plant:
        assert np.array_equal(plant.run(0, u, Event()).y, u)


def test_a_filter_along_the_wrong_axis_is_pointed_out_once():
    source = "from scipy.signal import lfilter\ndef play(u):\n return lfilter([1], [2, -1], u)"
    assert ["wrong axis" in " ".join(r.notes) for r in run(python(source))] == [False, True, False]


@pytest.mark.parametrize("hang", ["time.sleep(600)", "all(time.time() for _ in iter(int, 1))"])
def test_the_deadline_interrupts_a_function_and_lets_it_clean_up(hang):
    source = f"import time\ndef play(u):\n try:\n  {hang}\n finally:\n  open('off', 'w')"
    with pytest.raises(hilctl.PlantError, match="deadline"):
        run(python(source), **{"limits.trial_seconds": 0.1})
    assert Path("off").exists()
