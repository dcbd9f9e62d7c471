"""The page loads whatever the system says a script is, and says so if its scripts do not."""

import os
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

import hilctl
from browser import browser
from harness import STAGE, Process, write

# As the registry of some Windows computers has it.
REGISTRY = """
import mimetypes
for suffix in (".js", ".css"):
    mimetypes.add_type("text/plain", suffix)
"""


@pytest.fixture
def url(monkeypatch):
    hilctl.Run.create(hilctl.Experiment.load(write("e.toml", STAGE)), "run").close()
    write("sitecustomize.py", REGISTRY)
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()), prepend=os.pathsep)
    with Process("watch", "--web", "--run", "run") as page:
        yield page.first["url"]


def test_the_media_types_do_not_come_from_the_system(url):
    types = {".js": "text/javascript", ".css": "text/css", ".html": "text/html"}
    files = [*Path(hilctl.__file__).with_name("web").glob("static/*")]
    assert files
    for file in files:
        address = f"{url.replace('?token=', '')}/static/{file.name}"
        with build_opener(ProxyHandler({})).open(address) as response:
            assert response.headers.get_content_type() == types[file.suffix]


@pytest.mark.system
def test_a_page_whose_scripts_do_not_load_says_so(url):
    with browser() as page:
        with page.blocking("*/controls.js"):
            page.driver.get(url)
            page.shows("unscripted", "Stop on this page does nothing")
            assert "hilctl stop" in page.text("unscripted")

        page.open(url)
        assert page["unscripted"].get_property("hidden")
