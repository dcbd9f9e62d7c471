"""The manual has no dead link, and the source names no page that is gone."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SOURCES = ["hilctl", "drivers", "sims", "plants", "benchmarks", "examples", "tests"]
TEXT = {".py", ".pyi", ".c", ".h", ".ino", ".toml", ".js", ".jinja", ".hal", ".m", ".ipynb"}


def prose(page):
    """A comment in a block of code is no heading, and an index there is no link."""
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def resolves(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_relative_link_resolves(page):
    links = re.findall(r"\]\((?!https?:)([^)]*)\)", prose(page))
    assert [link for link in links if not resolves(link, page)] == []


def test_every_page_that_the_source_names_exists():
    files = [path for name in SOURCES for path in (ROOT / name).rglob("*") if path.suffix in TEXT]
    named = {
        (str(path.relative_to(ROOT)), link)
        for path in files
        for link in re.findall(r"docs/[\w-]+\.md(?:#[\w-]+)?", path.read_text("utf-8", "replace"))
    }
    assert named
    assert sorted(each for each in named if not resolves(each[1], ROOT / "README.md")) == []
