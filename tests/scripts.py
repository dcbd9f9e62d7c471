"""A machine that is a shell script or a Python file, and the processes that it leaves."""

from contextlib import suppress
from pathlib import Path

import tomli_w

# y[k] = 0.8 u[k - 1], where the model has a gain of 1.
PLAY = (
    """awk -F, 'NR == 1 {print "t,y"} NR > 1 {printf "%s,%.17g\\n", $1, 0.8 * u; u = $2}' "$1" """
)
SAVE = PLAY + '> "$2"'
# It floods its output, and has children that outlive it, ignore SIGTERM or leave its group.
UNRULY = """
trap '' TERM
sh -c 'sleep 600 & echo $! >> pids; wait' & echo $! >> pids
timeout 600 sleep 600 & echo $! >> pids
yes & echo $! >> pids
echo $$ >> pids
until [ $(wc -l < pids) = 5 ]; do sleep 0.01; done
echo $PPID > draft; mv draft warden
"""
TASK = {
    "trials": 3,
    "model": {"kind": "tf", "num": [1.0], "den": [1.0, 0.0], "ts": 0.01},
    "reference": {"kind": "sine", "duration": 0.5, "amplitude": 1.0, "frequency": 2.0},
    "law": {"kind": "ililc"},
}


def command(script, folder=".", task=None, **keys):
    """The path of an experiment whose plant is this script."""
    words = ["sh", "rig.sh", "{input}", "{output}", "{trial}"]
    return _experiment(folder, "rig.sh", script, task, {"kind": "command", "command": words} | keys)


def python(source, folder=".", task=None, **keys):
    plant = {"kind": "python", "factory": "rig.py:play"} | keys
    return _experiment(folder, "rig.py", source, task, plant)


def _experiment(folder, name, text, task, plant):
    Path(folder).mkdir(exist_ok=True)
    Path(folder, name).write_text(text)
    path = Path(folder, "e.toml")
    path.write_text(tomli_w.dumps(TASK | (task or {}) | {"plant": plant}))
    return path


def survivors():
    """Those of the processes in the file `pids` that still run."""
    pids = Path("pids").read_text().split()
    assert pids
    alive = []
    for pid in pids:
        with suppress(OSError):
            if "\tZ" not in Path("/proc", pid, "status").read_text():
                alive.append(int(pid))
    return alive
