"""The tutorial and the examples, as written."""

import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import hilctl

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"


def shell(script, **variables):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path} | variables
    done = subprocess.run(["bash", "-ec", script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def last_error(run):
    with hilctl.Results(run) as results:
        return results.history()[-1].nrmse


def script_of(page):
    """The page's shell blocks. They are seeded, as every test is."""
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    seeded = "np.random.default_rng(int(1e6 * abs(u).sum())).normal"
    return "\n".join(blocks).replace("np.random.normal", seeded)


@pytest.mark.system
def test_the_tutorial_from_a_wheel(tmp_path):
    # The new environment borrows the dependencies, but not the link that leads to the checkout.
    printed = shell(
        f"""
        python -m pip wheel -q --no-index --no-deps --no-build-isolation -w wheels "{ROOT}"
        python -m venv --without-pip installed
        python -m pip --python installed/bin/python install -q --no-index --no-deps wheels/*.whl
        echo "{sysconfig.get_path("purelib")}" > "$(echo installed/lib/*/site-packages)/more.pth"
        PATH="$PWD/installed/bin:/usr/bin:/bin"
        mkdir empty && cd empty
        command -v hilctl
        python -c 'import hilctl; print(hilctl.__file__)'
        {script_of("tutorial.md")}
        """,
        PYTHONPATH="",
    )
    for place in printed.splitlines()[:2]:
        assert Path(place).is_relative_to(tmp_path / "installed")
    assert str(tmp_path / "installed") in Path("installed/bin/hilctl").read_text()
    for name in ("machine.py", "stage.toml"):
        assert len(Path("empty", name).read_text().splitlines()) <= 10
    assert "down to the noise" in printed
    assert [line.split()[1] for line in printed.splitlines() if line.startswith("!")] == ["safe"]
    with hilctl.Results("empty/first") as results:
        history = results.history()
    assert [record.trial for record in history if record.probe] == [1, 2]
    # The noise is 1 µm, on a move of 4 mm.
    assert round(history[0].nrmse, 2) == 0.84 and history[-1].nrmse < 1.2 * 1e-6 / 4e-3
    assert Path("empty/first/report.html").exists() and Path("empty/learned.csv").exists()


@pytest.mark.system
def test_the_walk_through_by_files():
    printed = shell(script_of("by-files.md"))
    assert re.search(r"order +2\ndelay +3 samples", printed) and "\n!" not in printed
    assert "down to the noise" in printed and last_error("first") < 4e-4
    assert all(Path(name).exists() for name in ("model.png", "report.html", "learned.h"))


@pytest.mark.system
def test_the_plugin_installs_conforms_and_learns():
    printed = shell(
        f"""
        python -m pip install -q --no-index --no-deps \\
            --no-build-isolation -t site {EXAMPLES}/plugin
        python -c 'import hilctl; print(len(hilctl.check_plant("{EXAMPLES}/plugin/heater.toml")))'
        hilctl run {EXAMPLES}/plugin/heater.toml --out run --no-report
        """,
        PYTHONPATH="site",
    )
    assert printed.startswith("5\n") and last_error("run") < 1e-3


@pytest.mark.system
def test_the_loop_by_files():
    shell(f"sh {EXAMPLES}/by_files/learn.sh")
    assert last_error("by-files") < 1e-4 and Path("learned.mat").exists()


@pytest.mark.parametrize(("name", "bound"), [("script.py", 1.5e-4), ("ejet/flow.py", 0.01)])
@pytest.mark.system
def test_a_script_learns(name, bound):
    assert float(re.findall(r"NRMSE (\S+)", shell(f"python {EXAMPLES / name}"))[-1]) < bound


def test_the_manual_has_every_public_name_and_command_and_no_dead_link(cli):
    python, commands = ((ROOT / f"docs/{name}.md").read_text() for name in ("python", "commands"))
    assert [name for name in hilctl.__all__ if not re.search(f"`{name}\\b", python)] == []
    listed = re.findall(r"^  ([a-z][a-z-]+) ", cli("--help").out.partition("Commands:")[2], re.M)
    assert len(listed) > 25 and [name for name in listed if f"`{name}" not in commands] == []
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), (page, target)
            if anchor:
                titles = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
                assert anchor in [
                    re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles
                ]
