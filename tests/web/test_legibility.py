"""The check for text that cannot be read, on pages with one planted fault each."""

from pathlib import Path

import pytest

from browser import browser
from legibility import faults

pytestmark = pytest.mark.system
SOUND = """
    <p style="width: 90px; line-height: 1.1">Lines of <b>one</b> text, 1.5e-3 m<sup>2</sup></p>
    <div style="height: 30px; overflow: auto">It<br>scrolls<br>down<br>far</div><p>Under it</p>
    <p hidden style="margin-top: -30px">Hidden</p><details><summary>Shut</summary>Inside</details>
    <svg width="99" height="99"><text x="30" y="20">10<tspan dy="-6">3</tspan></text>
    <text transform="translate(14 90) rotate(-90)">Upright</text></svg>
"""
PLANTED = {
    SOUND: [],
    '<div>one</div><div style="margin-top: -14px">two</div>': ['"one" overlaps "two"'],
    '<svg><text y="20">100</text><text x="9" y="21">200</text></svg>': ['"100" overlaps "200"'],
    '<p style="width: 20px; overflow: hidden">lengthy</p>': ['"lengthy" is clipped by <p>'],
    '<p style="height: 8px; overflow: hidden">tall</p>': ['"tall" is clipped by <p>'],
    '<svg><text x="-9" y="20">label</text></svg>': ['"label" is clipped by <svg>'],
    '<p style="margin-left: 99vw">outside</p>': ['"outside" is clipped by the window'],
    '<p style="width: 30px; overflow-wrap: anywhere">1.25e-3</p>': [
        '"1.25e-3" breaks across lines'
    ],
}


def test_it_finds_each_planted_fault_and_no_other():
    with browser() as page:
        for markup, expected in PLANTED.items():
            Path("page.html").write_text(f"<!doctype html><body>{markup}")
            page.driver.get(Path("page.html").absolute().as_uri())
            assert faults(page.driver) == expected
