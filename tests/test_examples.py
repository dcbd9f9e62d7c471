"""The examples, as written. tests/manual follows the pages of the manual."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hilctl

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"


def shell(script, **variables):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path} | variables
    done = subprocess.run(["bash", "-ec", script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def last_error(run):
    with hilctl.Results(run) as results:
        return results.history()[-1].nrmse


@pytest.mark.system
def test_the_plugin_installs_conforms_and_learns():
    printed = shell(
        f"""
        python -m pip install -q --no-index --no-deps \\
            --no-build-isolation -t site {EXAMPLES}/plugin
        python -c 'import hilctl; print(len(hilctl.check_plant("{EXAMPLES}/plugin/heater.toml")))'
        hilctl run {EXAMPLES}/plugin/heater.toml --out run --no-report
        """,
        PYTHONPATH="site",
    )
    assert printed.startswith("5\n") and last_error("run") < 1e-3


@pytest.mark.system
def test_the_loop_by_files():
    shell(f"sh {EXAMPLES}/by_files/learn.sh")
    assert last_error("by-files") < 1e-4 and Path("learned.mat").exists()


@pytest.mark.parametrize(("name", "bound"), [("script.py", 1.5e-4), ("ejet/flow.py", 0.01)])
def test_a_script_learns(name, bound):
    assert float(re.findall(r"NRMSE (\S+)", shell(f"python {EXAMPLES / name}"))[-1]) < bound


def cells_of_the_notebook():
    cells = json.loads((EXAMPLES / "notebook.ipynb").read_text("utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def test_the_notebook_has_no_stored_outputs():
    assert {(len(c["outputs"]), c["execution_count"]) for c in cells_of_the_notebook()} == {
        (0, None)
    }


@pytest.mark.system
def test_the_notebook_learns():
    names = {}
    for cell in cells_of_the_notebook():
        exec("".join(cell["source"]), names)
    error = names["experiment"].reference[:, 0] - names["machine"](np.load("learned.npy"))
    assert np.sqrt(np.mean(error**2)) < 1.5e-6
    assert any("µm" in axes.get_title("left") for axes in names["figure"].axes)
    assert "position" in Path("report.html").read_text("utf-8")


def test_the_manual_has_every_public_name_and_command(cli):
    python, commands = ((ROOT / f"docs/{name}.md").read_text() for name in ("python", "commands"))
    assert [name for name in hilctl.__all__ if not re.search(f"`{name}\\b", python)] == []
    listed = re.findall(r"^  ([a-z][a-z-]+) ", cli("--help").out.partition("Commands:")[2], re.M)
    assert len(listed) > 25 and [name for name in listed if f"`{name}" not in commands] == []
