"""What the live page shows can be read, in the user's names and units."""

from pathlib import Path

import numpy as np
import pytest
from selenium.webdriver.support.select import Select

import hilctl
import scenes
from harness import program, wait_for
from legibility import faults

pytestmark = pytest.mark.system
OFF_THEIR_PLOTS = """
    return [...document.querySelectorAll(".js-plotly-plot")].flatMap((plot) => {
        const { type, range: [low, high] } = plot._fullLayout.yaxis;
        const level = type === "log" ? Math.log10 : Number;
        const isOff = (y) => y != null && (level(y) < low || level(y) > high);
        return plot.data.filter((trace) => trace.y.some(isOff)).map((trace) => trace.name);
    });
"""


def show(page, watch):
    """The run's page, once its last parts are drawn."""
    watch("--run", "run")
    page.shows("verdict-title", "Verdict")
    with hilctl.Results("run") as results:
        inputs = len(results.channels.inputs)
    wait_for(lambda: len(page.panels("next")) == inputs or "not been" in page.text("no-next"))


def assert_legible(page):
    for width in (768, 1024, 1366):
        page.fits(width)
        assert faults(page.driver) == []
        assert page.driver.execute_script(OFF_THEIR_PLOTS) == []
    assert page.driver.get_log("browser") == []


@pytest.mark.parametrize("scene", scenes.SCENES)
def test_no_text_overlaps_or_is_clipped_and_no_curve_leaves_its_plot(page, watch, scene):
    scene("run")
    show(page, watch)
    assert_legible(page)
    with hilctl.Results("run") as results:
        assert page.text("verdict") == results.verdict().text
        assert page.text("trials").count(", probe") == sum(r.probe for r in results.history())
        best = zip(results.channels.outputs, results.best().rms_errors, strict=True)
        assert all(each.show(error) in page.text("trials") for each, error in best if each.unit)


def test_channels_have_their_own_scales_and_their_names_stay_text(page, watch):
    scenes.three_channels("run", ["gantry", scenes.MARKUP, "focus"], angle="<b>$°$")
    show(page, watch)
    Select(page["compared"]).select_by_value("0")
    wait_for(lambda: ["e compared" in each for each in page.panels("spectrum").values()] == [1] * 3)
    panels = page.panels("signals")
    with hilctl.Results("run") as results:
        first, last = results.signals(0), results.signals(5)
    drawn = {
        "Output: gantry (mm)": ("y", 0, 1e3),
        f"Output: {scenes.MARKUP} (<b>$°$)": ("y", 1, 1),
        "Error of focus (µm)": ("e", 2, 1e6),
    }
    for title, (name, channel, factor) in drawn.items():
        for trace, signals in ((name, last), (f"{name} compared", first)):
            assert np.allclose(
                panels[title][trace][1], factor * signals[name][:, channel], 1e-12, 0
            )
    assert any(title.startswith(f"Input: {scenes.FORMULA} (") for title in panels)
    assert scenes.MARKUP in page.text("trials") and "1 <b>$°$" in page.text("convergence")
    assert page.driver.find_elements("css selector", "main :is(a, b)") == []
    assert_legible(page)

    saving = {"behavior": "allow", "downloadPath": str(Path.cwd())}
    page.driver.execute_cdp_cmd("Browser.setDownloadBehavior", saving)
    page.click("download")
    assert program("export", "run", "--trial", 5, "--signals", "u", "--out", "u.csv").status == 0
    saved, exported = Path("input-5.csv"), Path("u.csv").read_bytes()
    wait_for(lambda: saved.exists() and saved.read_bytes() == exported)
    assert exported.startswith(b"t,u1,u2,u3\n")
