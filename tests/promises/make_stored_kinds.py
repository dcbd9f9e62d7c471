"""Store a short run of each kind of model, task and limit, for test_stored_kinds.py.

Run it with the Python of a release's own environment, and a new name:

    RELEASE/.venv/bin/python tests/promises/make_stored_kinds.py tests/promises/stored/COMMIT.tar.xz

An archive never changes once it is committed.
"""

import json
import shutil
import sys
import tarfile
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import tomli_w
from make_stored import anonymous, command

import hilctl

TS = 0.01
MODELS = """
import casadi, hilctl

def lag():
    def update(k, x, u, p):
        return [p["pole"] * x[0] - 0.1 * casadi.sin(x[0]) + 0.4 * u[0]]

    def constraints(k, x, u, p):
        return {"drive": u[0] - 1.14, "travel": x[0] - 1.5}

    def output(k, x, u, p):
        return [x[0]]

    return hilctl.Model(update, output, [0.0], 0.01, {"pole": 0.7}, constraints=constraints)
"""


def stage(gain=1.0, ts=TS):
    return {"kind": "tf", "num": [gain * 900], "den": [1, 42, 900], "ts": ts, "continuous": True}


def pair(coupling):
    matrices = {"a": [[-30, 0], [0, -20]], "b": [[30, 3], [coupling, 20]], "c": [[1, 0], [0, 1]]}
    return {"kind": "ss", "ts": TS, "continuous": True} | matrices


def move(distance=1.0, duration=0.3):
    moves = [{"start": 0.15, "duration": duration, "distance": distance}]
    return {"kind": "moves", "duration": 0.6, "moves": moves}


def sim(model, **keys):
    return {"kind": "sim", "model": model, "output_noise": 1e-4} | keys


RAMP = np.sin(np.pi / 2 * np.clip((np.arange(61) - 15) / 30, 0, 1)) ** 2
DELAY = {"delay": 0.03}
FRF = {"kind": "frf", "file": "response.npz", "ts": TS}
UNKNOWN = {"model": {"kind": "unknown", "ts": TS, "probe": 0.3}}
PID = {"kind": "pid", "kp": 0.4, "ki": 4.0}
SINE = {"kind": "sine", "duration": 0.6, "amplitude": 1.0, "frequency": 1 / 0.6}
PERIODIC = {"periodic": True, "reference": SINE}
BASIS = {"input": {"kind": "basis", "functions": ["position", "velocity", "acceleration"]}}
PYTHON = {
    "model": {"kind": "python", "factory": "models.py:lag"},
    "plant": {"kind": "sim", "parameters": {"pole": 0.62}, "output_noise": 1e-4},
}
# A run that another carries from ends early, so that its next trial is a new best.
EARLY = {"trials": 2}
PULSE = {"kind": "pulse", "low": 0.0, "start": 0.1, "height": 0.5, "width": 0.2}

# What each experiment has in place of the plain one's tables. A run comes before its carry.
PLAIN = {"trials": 3, "model": stage(), "reference": move(), "plant": sim(stage(0.85))}
KINDS = {
    "tf-delay": EARLY | {"model": stage() | DELAY, "plant": sim(stage(0.85) | DELAY)},
    "frf-delay": {"model": FRF | DELAY, "plant": sim(stage(0.85) | DELAY)},
    "frf-controller": {"model": FRF, "controller": PID},
    "probing": UNKNOWN | {"trials": 2},
    "probed": UNKNOWN | {"trials": 4},
    "periodic": PERIODIC,
    "periodic-basis": PERIODIC | BASIS,
    "points-two-rates": {
        "points": [0.3, 0.5],
        "rates": {"decimation": "anti-aliased", "upsampling": "linear"},
        "plant": sim(stage(0.85, TS / 2), ts=TS / 2),
    },
    "inject-input": EARLY | {"controller": PID, "limits": {"effort_min": -0.2, "effort_max": 1.2}},
    "inject-reference": {
        "controller": PID | {"inject": "reference"},
        "limits": {"effort_min": -0.2, "effort_max": 1.2},
    },
    "refitted": EARLY | PYTHON,
    "two-channels": {
        "model": pair(0),
        "reference": {"values": np.c_[RAMP, -0.5 * RAMP].tolist()},
        "plant": sim(pair(-2)),
        "limits": {"y_min": [-0.1, -0.6], "y_max": [0.97, 0.1], "y_tolerance": 0.05},
    },
    "basis": BASIS,
    "splines": EARLY | {"input": {"kind": "basis", "splines": 8}},
    "pulse": {
        "input": PULSE,
        "points": [0.25, 0.35],
        "reference": {"kind": "constant", "duration": 0.6, "value": 0.8},
        "limits": {"u_min": 0.0, "u_max": 2.0, "width_min": 0.05, "width_max": 0.4},
    },
    "norm-optimal": {"law": {"kind": "norm-optimal"}, "limits": {"u_max": 1.2}},
    "rate-jump": {
        "reference": {"kind": "constant", "duration": 0.6, "value": 1.0},
        "limits": {"u_rate": 5.0},
    },
    "discarded": {"trials": 4},
    "rolled-back": {"trials": 4},
    "carry-waveform": {"trials": 2, "carry": {"run": "../runs/tf-delay"}}
    | {"model": stage() | DELAY, "plant": sim(stage(0.8) | DELAY)},
    "carry-splines": {"trials": 2, "carry": {"run": "../runs/splines"}}
    | {"input": {"kind": "basis", "splines": 16}},
    "carry-parameters": {"trials": 2, "carry": {"run": "../runs/refitted"}}
    | PYTHON
    | {"reference": move(0.7)},
    "carry-probed": {"trials": 2, "carry": {"run": "../runs/probed"}}
    | UNKNOWN
    | {"reference": move(0.7)},
    "carry-injection": {"trials": 2, "carry": {"run": "../runs/inject-input"}}
    | {"controller": PID | {"inject": "reference"}},
}
AFTERWARDS = {
    "discarded": lambda run: run.discard(3),
    "rolled-back": lambda run: run.rollback(1),
}


def make_files():
    model = hilctl.LinearModel.from_tf(stage()["num"], stage()["den"], ts=TS, continuous=True)
    f = np.linspace(0, 0.5 / TS, 101)
    z = np.exp(2j * np.pi * f * TS)[:, None, None]
    g = model.c @ np.linalg.solve(z * np.eye(2) - model.a, model.b)
    np.savez("files/response.npz", f=f, g=g)
    Path("files/models.py").write_text(MODELS)
    for name, tables in KINDS.items():
        Path(f"files/{name}.toml").write_text(tomli_w.dumps(PLAIN | tables))


def make_run(name):
    hilctl.run(hilctl.Experiment.load(f"files/{name}.toml"), f"runs/{name}")
    if name in AFTERWARDS:
        with hilctl.Run.open(f"runs/{name}") as run:
            AFTERWARDS[name](run)


def make_pending_ask():
    manual = PLAIN | {"plant": {"kind": "manual"}}
    Path("files/pending-ask.toml").write_text(tomli_w.dumps(manual))
    command("init", "files/pending-ask.toml", "--out", "runs/pending-ask")
    with hilctl.Run.open("runs/pending-ask") as run:
        for _ in range(2):
            run.tell(0.85 * run.experiment.model.simulate(run.ask()))
    command("ask", "runs/pending-ask", "--out", "asked.csv")


def make_expectations(name):
    """What the release itself reads and does next. It works on a copy, since asking writes."""
    copy = shutil.copytree(f"runs/{name}", f"copies/{name}")
    with hilctl.Results(copy) as results:
        last = results.signals(results.trials - 1)
        facts = {
            "trials": results.trials,
            "best": results.best().trial,
            "history": [record.to_dict() for record in results.history(attempts=True)],
            "actions": [action.action for action in results.actions()],
            "parameters": dict(results.parameters),
            "last_signals": {title: values.tolist() for title, values in last.items()},
        }
    with hilctl.Run.open(copy) as run:
        facts["next_input"] = run.ask().tolist()
    Path(f"expected/{name}.json").write_text(json.dumps(facts))


if __name__ == "__main__":
    target = Path(sys.argv[1]).absolute()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        folders = ("files", "runs", "expected")
        for folder in folders:
            Path(folder).mkdir()
        make_files()
        for name in KINDS:
            make_run(name)
            make_expectations(name)
        make_pending_ask()
        make_expectations("pending-ask")
        with tarfile.open(target, "x:xz") as archive:
            for folder in folders:
                archive.add(folder, filter=anonymous)
