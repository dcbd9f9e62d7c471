"""Each way to connect a machine, as its page writes it."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import hilctl
from harness import write
from plant.test_fmu import build, libraries  # noqa: F401
from reader import ROOT, SEEDED_BY_INPUT, Reader, rms_errors

pytestmark = [
    pytest.mark.system,
    pytest.mark.skipif(not shutil.which("octave-cli"), reason="apt install octave"),
]

# Every machine below but the FMU answers one sample later, with 90% of the model's gain.
TASK = """
trials = 3
model = { kind = "tf", num = [1.0], den = [1.0, 0.0], ts = 0.002 }
reference = { kind = "moves", duration = 0.2, moves = [{start=0.05, duration=0.1, distance=0.01}] }
"""
PLAY = """
import sys
import numpy as np
t, u = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1, unpack=True)
np.savetxt(sys.argv[2], np.c_[t, np.r_[0, 0.9 * u[:-1]]], delimiter=",", header="t,y", comments="")
"""
PIPE = r"""#!/bin/sh
awk -F, 'NR == 1 { print "t,y"; next } { printf "%s,%.17g\n", $1, y; y = 0.9 * $2 }'
"""
MY_DAQ = """
import numpy as np

def log(word):
    with open("daq.log", "a") as file:
        print(word, file=file)

def play_and_record(u, rate):
    return np.r_[0, 0.9 * u[:-1]]

def write(value):
    log("zeroed")

class connect:
    def __init__(self, rate): self.rate, self.on = rate, False
    def start(self, u): self.y, self.on, self.polls = play_and_record(u, self.rate), True, [0, 1]
    def done(self): return self.polls.pop(0)
    def recording(self): return self.y
    def disable(self): self.on = False; log("disabled")
    def enabled(self): return self.on
    def close(self): pass
"""


def learn(reader, name, plant):
    write(f"{name}.toml", TASK + plant)
    printed = reader.type(f"hilctl run {name}.toml --arm --out {name} --no-report")
    errors = rms_errors(name)
    assert errors[-1] < errors[0] / 50
    return printed


def test_every_way_to_connect(build):  # noqa: F811
    shutil.copytree(ROOT / "examples/matlab", "examples/matlab")
    with Reader("docs/connect.md") as reader:
        script = reader.take('"play.py"')
        for name in ("first", "second"):
            starter = Path(f"{name}_machine.py")
            starter.write_text(starter.read_text().replace("default_rng()", SEEDED_BY_INPUT))
            reader.type(f"hilctl run {name}.toml --arm --trials 5 --out {name} --no-report")
            assert rms_errors(name)[-1] < rms_errors(name)[0] / 10

        write("play.py", PLAY)
        write("switch_off.py", "open('switched-off', 'w')")
        learn(reader, "script", script)
        assert Path("switched-off").exists()

        Path(write("play", PIPE)).chmod(0o755)
        learn(reader, "pipe", '[plant]\nkind = "command"\n' + reader.take("./play"))

        assert "converged" in reader.follow(until="rig.py")
        in_octave = rms_errors("from-octave")
        assert in_octave[0] > 3e-3 and in_octave[-1] == pytest.approx(1e-6, rel=0.2)

        write("my_daq.py", MY_DAQ)
        plant = reader.take("rig.py")
        write("rig.py", reader.take("def play"))
        learn(reader, "function", plant)
        assert Path("daq.log").read_text().split() == ["zeroed"] * 3

        write("rig.py", reader.take("class Rig"))
        learn(reader, "class", plant.replace(":play", ":Rig"))
        assert Path("daq.log").read_text().split()[-1] == "disabled"

        build()
        step = "trials = 1\nfirst_input = { kind = 'constant', duration = 2.0, value = 4.5 }"
        task = TASK.replace("trials = 3", step).replace("duration = 0.2", "duration = 2.0")
        write("fmu.toml", task + reader.take("stage.fmu"))
        reader.type("hilctl run fmu.toml --out fmu --no-report")
        with hilctl.Results("fmu") as results:
            assert np.isclose(results.signals(0)["y"][-1, 0], 4.5 / 450)  # the page's spring
