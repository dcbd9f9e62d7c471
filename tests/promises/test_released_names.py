"""A program that was written against a release keeps working: its names and messages remain."""

import re
from pathlib import Path

import pytest

from promises.surface import NEEDS, SURVEYS, factory

TEXT = Path(__file__).with_name("released_names.txt").read_text("utf-8")
RELEASED = {
    name: set(lines.splitlines())
    for name, lines in re.findall(r"^\[(\w+)]\n((?:.+\n)+)", TEXT, re.M)
}


def breaks(released, today):
    """What is gone, and what a released function, table or command has begun to require."""
    gone = {fact for fact in released - today if NEEDS not in fact}
    required = {fact for fact in today - released if NEEDS in fact}
    return sorted(gone) + sorted(
        fact
        for fact in required
        if {fact.partition(NEEDS)[0] + state for state in (" exists", " can be called")} & released
    )


@pytest.mark.parametrize("survey", SURVEYS, ids=lambda survey: survey.__name__)
def test_what_was_released_remains(survey):
    released, today = RELEASED[survey.__name__], set(survey())
    # Users' files name these factories, whichever ones today's built-in experiments use.
    for fact in released:
        if found := re.fullmatch(r"factory (\S+) can be called", fact):
            today |= set(factory(found[1]))
    assert breaks(released, today) == []


def test_a_lost_or_newly_required_parameter_is_a_break_and_an_addition_is_none():
    released = {"f can be called", "f takes a", "f needs a"}
    assert breaks(released, {"f can be called"}) == ["f takes a"]
    assert breaks(released, released | {"f takes b", "f needs b"}) == ["f needs b"]
    assert breaks(released, released - {"f needs a"} | {"f takes b", "g needs c"}) == []
