"""The public classes and hilctl.plugin show what the manual describes, and nothing else."""

import inspect
import pydoc
import re
import subprocess
import sys
from pathlib import Path

import pytest

import hilctl
from hilctl import plugin
from promises.surface import MEMBERS

DOCS = Path(__file__).parents[2] / "docs"
CLASSES = [
    name
    for name in hilctl.__all__
    if inspect.isclass(cls := getattr(hilctl, name)) and not issubclass(cls, Exception)
]
# Their rows in python.md refer to another page for their members.
PAGES = {
    "Client": "protocol",
    "TrialRecord": "commands",
    **dict.fromkeys(["Measurement", "Plant", "Setup", "Simulation"], "plugins"),
}


def quoted(text):
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))


def documented(cls):
    """The names in the rows of python.md that mention the class or one of its bases."""
    rows = [row for row in (DOCS / "python.md").read_text("utf-8").splitlines() if row[:1] == "|"]
    names = {base.__name__ for base in cls.__mro__}
    text = "\n".join(row for row in rows if names & quoted(row))
    if page := PAGES.get(cls.__name__):
        text += (DOCS / f"{page}.md").read_text("utf-8")
    return quoted(text)


def shown(value):
    return {name for name in dir(value) if not name.startswith("_")}


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_shows_its_documented_members_and_no_other(name):
    cls = getattr(hilctl, name)
    members = shown(cls) | getattr(cls, "_shows", set(getattr(cls, "__dataclass_fields__", ())))
    assert {name for name in members if name[0] != "_"} - documented(cls) == set()
    assert {m for m in documented(cls) if m[0] != "_" and hasattr(cls, m)} <= members
    assert {member for member in MEMBERS.get(name, "").split() if member[0] != "_"} <= members


def test_an_instance_and_help_leave_out_the_private_members():
    model = hilctl.LinearModel.from_tf([1.0], [1.0, -0.5], ts=0.1)
    assert {"simulate", "poles"} <= shown(model) <= documented(hilctl.LinearModel)
    page = pydoc.render_doc(hilctl.LinearModel, renderer=pydoc.plaintext)
    assert "simulate(" in page and "rollout(" not in page


def test_a_users_subclass_shows_its_own_members():
    class Stage(hilctl.LinearModel):
        mass = 2.0

    assert "mass" in dir(Stage)


def test_the_plugin_module_has_exactly_the_names_in_the_manual():
    section = (DOCS / "plugins.md").read_text("utf-8").split("## What a plugin may import")[1]
    cells = re.findall(r"^\| (`.*?) \|", section.split("\n## ")[0], re.MULTILINE)
    assert set(re.findall(r"`(\w+)[(`]", " ".join(cells))) == shown(plugin)
    assert all(getattr(plugin, name) for name in plugin.__all__)


def test_loading_the_plugins_commands_imports_no_numerics():
    code = "import sys, hilctl_drivers.cli, hilctl_plants.cli, hilctl_sims.cli; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "hilctl.plugin" in loaded and not loaded & {"numpy", "casadi", "msgspec"}
