"""The pages on reading results, on the live page and on Python."""

import re
from pathlib import Path

import numpy as np
import pytest

import hilctl
from harness import read_csv
from reader import Reader, open_page, rms_errors

pytestmark = pytest.mark.system


def test_reading_results():
    with Reader("docs/reading-results.md") as reader:
        command = re.search(r"`(hilctl run printhead[^`]*)`", reader.text)[1]
        printed = reader.type(f"{command} --out RUN")
        titles, first, *_ = reader.take("NRMSE").splitlines()
        assert titles.split() in [line.split() for line in printed.splitlines()]
        assert first.split()[:2] in [line.split()[:2] for line in printed.splitlines()]
        reader.follow()
    with hilctl.Results("RUN") as results:
        assert np.array_equal(read_csv("best.csv")["u"], results.signals("best")["u"][:, 0])


def test_the_live_page():
    with Reader("docs/live-page.md") as reader:
        assert "Stop" in open_page(reader.follow())
        reader.type("hilctl step")
    assert len(rms_errors("my-run")) == 1


def test_python():
    with Reader("docs/python.md") as reader:
        reader.follow()
    errors = rms_errors("my-run")
    assert errors[-1] < errors[0] / 10 and Path("best.csv").exists()

    # A constant torque holds the pendulum where gravity balances it.
    angle = reader.names["build"]().simulate(np.full((30_000, 1), 0.1))
    assert angle[-1, 0] == pytest.approx(np.arcsin(0.1), rel=1e-4)
