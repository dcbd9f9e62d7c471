"""The HAL file that connects a user's axes to hilctl."""

import re
from collections.abc import Sequence
from importlib.resources import files

from jinja2 import StrictUndefined, Template

from hilctl import InputError

# Of the streamer's FIFO. After a stop, so many rows may have to play out before the next trial.
DEPTH = 2048
# A sampler takes 20 pins, and each axis needs four.
MOST_AXES = 4
_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,46}")


def fragment(pids: Sequence[str], thread: str) -> str:
    check_pids(pids)
    check_name(thread, "the thread")
    text = files(__package__).joinpath("hilctl.hal.jinja").read_text(encoding="utf-8")
    template = Template(text, trim_blocks=True, undefined=StrictUndefined)
    return template.render(pids=pids, thread=thread, depth=DEPTH)


def check_pids(pids: Sequence[str]) -> None:
    if not 1 <= len(pids) <= MOST_AXES:
        raise InputError(f"give 1 to {MOST_AXES} axes, not {len(pids)}.")
    if len(set(pids)) < len(pids):
        raise InputError("each axis needs a pid of its own.")
    for pid in pids:
        check_name(pid, "a pid")


def check_name(name: str, what: str) -> None:
    """A name becomes part of a command to halcmd, where other characters have a meaning."""
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{name!r} is no HAL name for {what}. Use up to 47 letters, digits, dots, hyphens "
            "and underscores."
        )
