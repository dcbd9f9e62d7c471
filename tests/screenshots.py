"""Take the manual's two pictures anew: python tests/screenshots.py"""

import os
import tempfile
import time
from pathlib import Path

from PIL import Image

from browser import browser
from harness import Daemon, Process, as_flags, program, wait_for

DOCS = Path(__file__).absolute().parents[1] / "docs"


def save(page, name):
    page.driver.execute_script("document.documentElement.style.overflow = 'hidden'")
    time.sleep(0.8)  # for the plots to take the new width
    page.driver.save_screenshot(name)
    Image.open(name).convert("RGB").quantize(dither=Image.Dither.NONE).save(DOCS / name)


def live_page(page):
    with (
        Process("emulate", "printhead", "--boot", "0") as rig,
        Daemon("printhead-rig", *as_flags(rig.first["set"]), "--law", "adaptive") as daemon,
        Process("watch", "--web", "--address", daemon.address) as server,
    ):
        page.open(server.first["url"], (1366, 900))
        page.click("arm", "yes", "start")
        wait_for(lambda: daemon.client.status()["trials"] == 7, 120)
        page.shows("phase", "Running")
        save(page, "live-page.png")


def report(page):
    assert program("run", "printhead", "--out", "printhead").status == 0
    page.resize((1000, 1040))
    page.driver.get(Path("printhead/report.html").absolute().as_uri())
    save(page, "report.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, browser() as opened:
        os.chdir(scratch)
        live_page(opened)
        report(opened)
