"""The live page in a real browser."""

import os
import shutil
from contextlib import contextmanager

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from harness import wait_for

LAPTOP, TABLET = (1366, 768), (820, 1180)
# It talks to the page under test, and to nothing else.
QUIET = "--disable-background-networking --disable-component-update --disable-sync --disable-quic"
ONLY_LOOPBACK = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


class Page:
    def __init__(self, driver):
        self.driver = driver

    def open(self, url, size=LAPTOP):
        self.resize(size)
        self.driver.get(url)
        self.driver.get_log("browser")
        wait_for(lambda: self.text("state") != "Connecting")

    def resize(self, size):
        metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def __getitem__(self, name):
        return self.driver.find_element(By.ID, name)

    def text(self, name):
        return self[name].text

    def shows(self, name, words):
        wait_for(lambda: words in self.text(name))

    def click(self, *names):
        for name in names:
            wait_for(lambda n=name: self[n].is_enabled() and self[n].is_displayed())
            self[name].click()

    def traces(self, plot):
        """What a stack of plots shows, by name. Of several channels, it has the last."""
        return {
            name: trace for panel in self.panels(plot).values() for name, trace in panel.items()
        }

    def panels(self, plot):
        """For each panel's title, its traces by name."""
        script = """
            return [...arguments[0].querySelectorAll(".js-plotly-plot")].map((plot) => [
                plot.previousSibling.firstChild.textContent,
                (plot.data ?? []).map(({ name, x, y }) => [name, [x, y]]),
            ]);
        """
        return {title: dict(each) for title, each in self.driver.execute_script(script, self[plot])}

    @contextmanager
    def blocking(self, *patterns):
        """The requests whose addresses match get no answer."""
        self.driver.execute_cdp_cmd("Network.enable", {})
        self.driver.execute_cdp_cmd("Network.setBlockedURLs", {"urls": patterns})
        try:
            yield
        finally:
            self.driver.execute_cdp_cmd("Network.setBlockedURLs", {"urls": []})

    def fits(self, width):
        """Take this width, and wait until the plots have too."""
        self.resize((width, LAPTOP[1]))
        script = """
            return [...document.querySelectorAll(".js-plotly-plot")].every(
                ({ clientWidth: room, _fullLayout: { width } }) =>
                    !room || Math.abs(width - room) < 2
            );
        """
        wait_for(lambda: self.driver.execute_script(script))


@contextmanager
def browser():
    binary = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (binary and (driver := shutil.which("chromedriver"))):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("it needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    as_root = ["--no-sandbox"] * (os.geteuid() == 0)  # or it refuses to start
    for flag in [
        "--headless",
        "--disable-gpu",
        "--no-first-run",
        ONLY_LOOPBACK,
        *QUIET.split(),
        *as_root,
    ]:
        options.add_argument(flag)
    options.add_argument("--disable-dev-shm-usage")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        yield Page(started)
