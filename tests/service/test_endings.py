"""What is left to do, and to know, after a stop or a shutdown."""

from pathlib import Path

import pytest

import hilctl
from harness import SCRIPTED, STAGE, wait_for, write
from hilctl.service.farewell import Farewell

pytestmark = pytest.mark.system
# Each estimate leaves a mark, and then lasts for as long as the file "hold" is there.
HELD_ESTIMATE = """
import os, time
from hilctl.learning.learner import Learner

def assess(self, law, original=Learner.assess):
    with open("estimates", "a") as marks:
        marks.write("x")
    while os.path.exists("hold"):
        time.sleep(0.01)
    return original(self, law)

Learner.assess = assess
"""


def test_an_estimate_that_a_stop_cut_short_is_made_up_and_holds_nothing_up(daemon, monkeypatch):
    write("sitecustomize.py", HELD_ESTIMATE)
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()), prepend=":")
    client = daemon(write("stage.toml", STAGE), "--set", "plant.input_noise=1e-5").client
    client.step()
    marks, hold = Path(write("estimates", "")), Path(write("hold", ""))
    client.start()
    wait_for(lambda: marks.read_text() == "x")
    assert client.stop()["state"] == "stopped"
    wait_for(lambda: marks.read_text() == "xx")
    before = client.reset()
    assert before["state"] == "idle" and client.history()[1].noise_nrmse is None
    hold.unlink()
    wait_for(lambda: client.history()[1].noise_nrmse)
    assert client.status()["revision"] > before["revision"]
    with hilctl.Results("run") as results:
        assert results.history() == client.history() and results.history()[1].repeating_nrmse


def test_a_daemon_whose_plant_did_not_confirm_says_no_farewell(daemon):
    served, farewell = daemon(write("scripted.toml", SCRIPTED)), Farewell()
    assert farewell.status(served.client)["safe"]
    served.client.arm()
    served.client.step()
    write("stuck", "")
    with pytest.raises(hilctl.PlantError):
        served.client.shutdown(force=True)
    served.process.wait()
    with hilctl.Client(served.address, timeout=0.2) as client, pytest.raises(hilctl.Unreachable):
        farewell.status(client)
