"""Each exported signal has a name of its own, whatever the plant called it."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import hilctl
import scripts
from harness import program, write

# Each signal is constant, at its place in this list. `x` has two channels, x1 and x2.
NAMES = ["θ", "ω", "theta", "aθ", "a_", "x", "x1", "TS", "H", "assert", "file", "_raw", "éa"]
RIG = f"""
import numpy as np
import hilctl

def play(u):
    signals = {{n: np.full((len(u), 1 + (n == "x")), k) for k, n in enumerate({NAMES!a})}}
    return hilctl.Measurement(0.8 * np.append(0.0, u[:-1]), signals)
"""
LEVELS = [0, 1, 2, 3, 4, 5, 5, 6, 7, 8, 9, 10, 11, 12]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("names")
    experiment = scripts.python(RIG, folder, hardware=False)
    done = program("run", experiment, "--out", folder / "run", "--trials", 1, "--no-report")
    assert done.status == 0, done.err
    return folder / "run"


def compiled(header, names):
    """The first value of each array, as a C program sees it."""
    prints = "".join(f'printf("%g ", {name}[0]);' for name in names)
    includes = f'#include <assert.h>\n#include <stdio.h>\n#include "{header}"\n'
    write("main.c", f"{includes}int main(void) {{ {prints} }}")
    subprocess.run(["gcc", "-std=c2x", "-pedantic-errors", "main.c", "-o", "main"], check=True)
    return [int(word) for word in subprocess.check_output(["./main"]).split()]


@pytest.mark.parametrize(
    ("stem", "clashing"),
    [("best", "TS H assert"), ("BEST", "TS_2 H_2 assert"), ("static", "TS H assert_2")],
)
def test_a_header_compiles_and_only_names_that_clash_are_changed(run, stem, clashing):
    assert program("export", run, "--extras", "--out", f"{stem}.h").status == 0
    names = f"theta_2 omega theta atheta a_ x1 x2 x1_2 {clashing} file hilctl__raw hilctl__a"
    assert compiled(f"{stem}.h", [f"{stem}_{name}" for name in names.split()]) == LEVELS


def test_no_format_loses_a_signal(run):
    with hilctl.Results(run) as results:
        for name in ("a.csv", "a.npz", "a.mat"):
            results.export(0, name, extras=True)
    titles = [*NAMES[:5], "x1", "x2", "x1_2", *NAMES[7:]]
    head, row, *_ = (line.split(",")[5:] for line in Path("a.csv").read_text("utf-8").splitlines())
    assert head == titles and [*map(float, row)] == LEVELS
    with np.load("a.npz") as arrays:
        assert [arrays[title][0] for title in titles] == LEVELS
    variables = scipy.io.loadmat("a.mat")
    names = ["theta_2", "omega", "theta", "atheta", *titles[4:-2], "x_raw", "éa"]
    assert [variables[name][0, 0] for name in names] == LEVELS
