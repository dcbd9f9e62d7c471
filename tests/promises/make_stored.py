"""Store what users make with a release, for test_stored.py.

Run it with the Python of that release's own environment, and a new name:

    RELEASE/.venv/bin/python tests/promises/make_stored.py tests/promises/stored/COMMIT.tar.xz

An archive never changes once it is committed.
"""

import json
import subprocess
import sys
import tarfile
import tempfile
from contextlib import chdir, contextmanager
from pathlib import Path

import numpy as np
from scipy import signal

import hilctl

MOVE = {"start": 0.1, "duration": 0.4, "distance": 0.05}
PRINTHEAD = {
    "reference.duration": 0.7,
    "reference.moves": [MOVE],
    "law.terminal": "rest",
    "law.filter": {"cutoff": 30.0},
    "law.edge_mask": 0,
}
SLOW = {"reference.duration": 2.4, "reference.moves": [MOVE | {"start": 0.7, "duration": 1.0}]}
MACHINES = {
    "printhead": PRINTHEAD,
    "printhead-rig": PRINTHEAD | {"plant.home_speed": 0.05},
    "mass-spring": {"reference.duration": 1.0},
    "cart-pendulum": SLOW,
    "unstable-zero": SLOW,
    "ejet": {},
    "ejet-rig": {},
}
EMULATORS = {"printhead-rig": ["printhead", "--fast", "--boot", "0"], "ejet-rig": ["ejet"]}

MODELS = """
import casadi, hilctl

def lag(spring):
    def update(k, x, u, p):
        return [p["pole"] * x[0] - spring(x[0]) + u[0]]

    return hilctl.Model(update, lambda k, x, u, p: [x[0]], [0.0], 0.01, {"pole": 0.7})

def smooth():
    return lag(lambda x: 0.2 * casadi.sin(x))

def tabulated():
    grid, force = [-2.0, -0.5, 0.0, 0.5, 2.0], [-0.5, -0.05, 0.0, 0.1, 0.6]
    return lag(casadi.interpolant("spring", "linear", [grid], force))
"""
TASK = """
reference = { kind = "moves", duration = 0.6, moves = [{ start = 0.1, duration = 0.3, distance = 1.0 }] }
"""  # noqa: E501
PYTHON = """
model = { kind = "python", factory = "models.py:%s" }
plant = { kind = "sim", parameters = { pole = 0.6 } }
law = { kind = "nilc" }
"""
LINEAR = """
model = { file = "identified.toml" }
plant = { kind = "sim", model = { kind = "tf", num = [0.4, -0.1], den = [1.0, -0.85, 0.3] } }
law = { kind = "%s" }
"""
OWN = {
    "python-model": PYTHON % "smooth",
    "lookup-table": PYTHON % "tabulated",
    "adaptive": LINEAR % "adaptive",
    "interrupted": LINEAR % "ililc",
    "pending-ask": LINEAR % "ililc",
}
KILLED = """
import hilctl, os
run = hilctl.Run.create(hilctl.Experiment.load("files/interrupted.toml"), "runs/interrupted")
with run.experiment.connect() as plant:
    run.step(plant), run.step(plant)
    run.ask()
    os.kill(os.getpid(), 9)
"""
PROGRAM = [sys.executable, "-m", "hilctl"]


def command(*arguments):
    subprocess.run([*PROGRAM, *arguments], check=True, stdout=subprocess.DEVNULL)


@contextmanager
def emulated(name):
    """The overrides that lead to a rig's emulator."""
    if name not in EMULATORS:
        yield {}
        return
    arguments = [*PROGRAM, "emulate", *EMULATORS[name], "--json"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE) as emulator:
        try:
            pairs = (item.split("=", 1) for item in json.loads(emulator.stdout.readline())["set"])
            rig = {key: float(text) if text[0].isdigit() else text for key, text in pairs}
            if "plant.port" in rig:  # the run must hold no path of this computer
                Path("port").symlink_to(rig["plant.port"])
                rig["plant.port"] = "port"
            yield rig
        finally:
            emulator.terminate()


def machine(u):
    return signal.lfilter([0, 0.4, -0.1], [1.0, -0.85, 0.3], u, axis=0)


def make_files():
    for name in MACHINES:
        command("new", name, f"files/{name}.toml")
    u = hilctl.excitation(0.01, 5, 1.0)[:, 0]
    y = 1.1 * machine(u) + np.random.default_rng(0).normal(0, 0.01, len(u))
    record = np.c_[0.01 * np.arange(len(u)), u, y]
    np.savetxt("record.csv", record, delimiter=",", header="t,u,y", comments="")
    command("identify", "record.csv", "--out", "files/identified.toml")
    Path("files/models.py").write_text(MODELS)
    for name, text in OWN.items():
        Path(f"files/{name}.toml").write_text(TASK + text)


def make_runs():
    for name in [*MACHINES, "python-model", "lookup-table", "adaptive"]:
        with emulated(name) as rig:
            trials = 1 if name == "ejet-rig" else 2  # a shot's images take 200 kB
            overrides = MACHINES.get(name, {}) | rig | {"trials": trials}
            experiment = hilctl.Experiment.load(f"files/{name}.toml", overrides)
            hilctl.run(experiment, f"runs/{name}", arm=True)
    assert subprocess.run([sys.executable, "-c", KILLED]).returncode == -9
    command("init", "files/pending-ask.toml", "--out", "runs/pending-ask")
    with hilctl.Run.open("runs/pending-ask") as run:
        for _ in range(2):
            run.tell(machine(run.ask()))
    command("ask", "runs/pending-ask", "--out", "expected/asked.csv")


def make_expectations():
    """What the release itself reads and does next. It works on copies, since reading writes."""
    subprocess.run(["cp", "-r", "runs", "copies"], check=True)
    for folder in Path("copies").iterdir():
        name = folder.name
        with hilctl.Results(folder) as results:
            last = results.trials - 1
            results.export(last, f"expected/{name}.csv", extras=True)
            facts = {
                "trials": results.trials,
                "history": [record.to_dict() for record in results.history(attempts=True)],
                "actions": [action.action for action in results.actions()],
                "images": {caption: len(png) for caption, png in results.images(last).items()},
                "overrides": MACHINES.get(name, {}),
            }
        with hilctl.Run.open(folder) as run:
            facts["next_input"] = run.ask().tolist()
            facts["prediction"] = run.preview().predicted.tolist()
        experiment = hilctl.Experiment.load(f"files/{name}.toml", manual=True)
        facts["file"] = {"samples": len(experiment.reference), "law": experiment.law["kind"]}
        Path(f"expected/{name}.json").write_text(json.dumps(facts))


def anonymous(member):
    if "__pycache__" in member.name:
        return None
    if member.isfile():
        for private in (
            f"{tempfile.gettempdir()}/",
            sys.prefix,
            str(Path(hilctl.__file__).parents[1]),
        ):
            assert private.encode() not in Path(member.name).read_bytes(), member.name
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


if __name__ == "__main__":
    target = Path(sys.argv[1]).absolute()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        folders = ("files", "runs", "expected")
        for folder in folders:
            Path(folder).mkdir()
        make_files()
        make_runs()
        make_expectations()
        with tarfile.open(target, "x:xz") as archive:
            for folder in folders:
                archive.add(folder, filter=anonymous)
