"""The README installs hilctl and the tutorial makes a run, with which later pages go on."""

import shutil
import sys
import sysconfig
import venv
from contextlib import chdir
from pathlib import Path
from types import SimpleNamespace

import pytest

from reader import ROOT, Reader, open_page

SOURCES = ("hilctl", "drivers", "plants", "sims")
FILES = ("Makefile", "pyproject.toml", "README.md", "LICENSE")


@pytest.fixture(scope="session")
def readme(tmp_path_factory):
    """The README, followed with no network in a copy of the sources."""
    clone, own = tmp_path_factory.mktemp("clone"), tmp_path_factory.mktemp("environment")
    for name in SOURCES:
        shutil.copytree(ROOT / name, clone / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in FILES:
        shutil.copy(ROOT / name, clone)

    # Setting up .venv needs the network, so `make demo` finds that done.
    (clone / ".venv").mkdir()
    (clone / ".venv/bin").symlink_to(Path(sys.executable).parent)
    (clone / ".venv/.installed").touch()

    # The new environment borrows the dependencies, but not the link that leads to the checkout.
    venv.create(own, symlinks=True)
    (packages,) = own.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    offline = {
        "PIP_PYTHON": str(own / "bin/python"),
        "PIP_NO_INDEX": "1",
        "PIP_IGNORE_INSTALLED": "1",
        "PIP_NO_DEPS": "1",
        "PIP_NO_BUILD_ISOLATION": "0",  # pip reads this one the other way round
    }
    cannot_run = {"make test": "It would call these tests."}
    with chdir(clone), Reader("README.md", cannot_run, **offline) as reader:
        return SimpleNamespace(clone=clone, own=own, printed=reader.follow())


@pytest.fixture(scope="session")
def tutorial(readme, tmp_path_factory):
    """The tutorial, followed with the hilctl that the README has installed."""
    folder = tmp_path_factory.mktemp("tutorial")
    installed = {"PATH": f"{readme.own}/bin:/usr/bin:/bin", "PYTHONPATH": ""}
    with chdir(folder), Reader("docs/tutorial.md", **installed) as reader:
        source = reader.type("python -c 'import hilctl; print(hilctl.__file__)'")
        check = reader.follow(until="hilctl run")
        learning = reader.follow(until="hilctl export")
        page = open_page(reader.follow(until="hilctl shutdown"))
        ending = reader.follow()
    return SimpleNamespace(
        folder=folder, source=source, check=check, learning=learning, page=page, ending=ending
    )


@pytest.fixture
def after_the_tutorial(tutorial):
    shutil.copytree(tutorial.folder, ".", dirs_exist_ok=True)
