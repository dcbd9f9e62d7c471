"""No block of a page can slip past the reader."""

from pathlib import Path

import pytest

from harness import write
from reader import Reader


def page(*blocks):
    text = "\n".join(f"```{language}\n{content}\n```\n" for language, content in blocks)
    return Path(write("page.md", text)).absolute()


def test_it_runs_commands_and_snippets_in_order():
    script = "cat > a << 'END'\n1\nEND\nfor n in 2 3; do\n  echo \\\n  $n >> a\ndone\nreboot-it"
    blocks = ("sh", script), ("python", "a = open('a')"), ("python", "with a: print(a.read())")
    with Reader(page(*blocks), cannot_run={"reboot-it": "It is no command."}) as reader:
        assert reader.follow().split() == ["1", "2", "3"]


@pytest.mark.parametrize(
    ("block", "cannot_run", "words"),
    [
        (("toml", "a = 1"), {}, "nothing runs this block"),
        (("sh", "echo broken; false\ntrue"), {}, "broken"),
        (("sh", "true"), {"gone": "It is not on the page."}, "no longer has"),
    ],
)
def test_it_fails_on_a_page_that_it_cannot_follow(block, cannot_run, words):
    with pytest.raises(AssertionError, match=words), Reader(page(block), cannot_run) as reader:
        reader.follow()


def test_it_fails_if_a_block_is_left_over():
    path = page(("toml", "a = 1"), ("sh", "true"))
    with pytest.raises(AssertionError, match="nothing runs"), Reader(path) as reader:
        assert reader.take("a =") == "a = 1\n"
