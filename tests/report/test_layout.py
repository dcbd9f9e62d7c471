"""A report in a real browser, from a tablet's width to a laptop's."""

from pathlib import Path

import pytest

import hilctl
from browser import browser
from legibility import faults
from report_runs import TS, eight, failed, learned, several, stage, unlike_sizes

pytestmark = pytest.mark.system
LONG = [{"name": "the <b>carriage's</b> position along the gantry's rail", "unit": "counts"}]
RUNS = {
    "probed": lambda: stage(6, model={"kind": "unknown", "ts": TS, "probe": 0.001}),
    "ejet": lambda: learned(hilctl.Experiment.load("ejet"), 3),
    "unlike sizes": unlike_sizes,
    "twelve channels": lambda: several([1e-3] * 12, ["m"] * 12, 2),
    "long names": lambda: stage(3, channels={"outputs": LONG, "inputs": LONG}),
    "failed": failed,
    "eight runs": eight,
}


@pytest.fixture(scope="module")
def page():
    with browser() as opened:
        yield opened


@pytest.mark.parametrize("name", RUNS)
def test_no_text_overlaps_or_is_clipped(page, name):
    hilctl.report(RUNS[name](), "report.html")
    page.driver.get(Path("report.html").absolute().as_uri())
    page.driver.execute_script("document.querySelectorAll('details').forEach(d => d.open = true)")
    assert page.driver.execute_script("return document.querySelectorAll('svg text').length") > 20
    for width in (768, 1024, 1366):
        page.resize((width, 800))
        assert faults(page.driver) == [], width
