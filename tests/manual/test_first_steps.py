"""The README and the tutorial, and the pages that go on with the tutorial's files."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hilctl
from harness import read_csv, relative, write
from reader import Reader, rms_errors

pytestmark = pytest.mark.system

NOISE = 1e-6


def test_the_readme(readme):
    (report,) = readme.clone.glob("runs/*/report.html")
    errors = rms_errors(report.parent)
    assert errors[-1] < errors[0] / 10
    assert str(readme.own) in (readme.own / "bin/hilctl").read_text()


def test_the_tutorial(readme, tutorial):
    assert Path(tutorial.source.strip()).is_relative_to(readme.own)
    assert re.findall(r"^! +(\w+)", tutorial.check, re.M) == ["safe"]

    with hilctl.Results(tutorial.folder / "first") as results:
        history, best = results.history(), results.signals("best")
    assert len(history) == 10
    assert [record.trial for record in history if record.probe] == [1, 2]
    assert history[0].rms_errors == pytest.approx([3.4e-3], abs=0.05e-3)
    assert history[-1].rms_errors == pytest.approx([NOISE], rel=0.2)
    for words in ("position", "mm", "µm", "The error is down to the noise", "converged"):
        assert words in tutorial.learning

    report = (tutorial.folder / "first/report.html").read_text()
    assert "µm" in report and "drive" in report
    assert np.array_equal(read_csv(tutorial.folder / "learned.csv")["u"], best["u"][:, 0])

    assert len(rms_errors(tutorial.folder / "second")) == 1
    assert "Stop" in tutorial.page
    assert "The daemon has ended" in tutorial.ending


def test_by_files(after_the_tutorial):
    with Reader("docs/by-files.md") as reader:
        reader.follow()
    assert rms_errors("by-hand")[-1] < 1.5 * NOISE
    assert "position" in Path("report.html").read_text()


def test_other_moves(after_the_tutorial):
    with Reader("docs/other-moves.md") as reader:
        first_input = reader.take("[first_input]")
        assert "acceleration" in reader.printed

        # With no input, the error of this other move would be over 1 mm.
        other = Path("stage.toml").read_text().replace("distance = 0.004", "distance = -0.002")
        write("other.toml", other + first_input)
        reader.type("hilctl run other.toml --arm --trials 1 --out other --no-report")
    assert rms_errors("other")[0] < 100e-6


def test_production(after_the_tutorial):
    with Reader("docs/production.md") as reader:
        assert "unchanged" in reader.follow()
    learned = read_csv("learned.csv")["u"]
    assert read_csv("move.csv").dtype.names == ("t", "u")
    assert np.array_equal(read_csv("move.csv")["u"], learned)

    write(
        "play.c",
        r"""
        #include <stdio.h>
        #include "move.h"
        int main(void) {
            for (int k = 0; k < MOVE_SAMPLES; k++)
                printf("%.9f %.9f\n", k * MOVE_TS, move_u[k] / MOVE_SCALE);
        }
        """,
    )
    subprocess.run(["gcc", "play.c", "-o", "play"], check=True)
    t, u = np.loadtxt(subprocess.check_output("./play", text=True).splitlines(), unpack=True)
    assert relative(t, read_csv("move.csv")["t"]) < 1e-9
    assert np.abs(u - learned).max() <= 0.5001 / 3276.7
