"""Media that cannot be written, files that are taken from a writer, and damaged journals."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import pytest

import hilctl
from harness import PROGRAM, SCRIPTED, Outcome, program, wait_for, write
from hilctl.loop.session import opening
from stored import snapshot, unpack

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the faults are made Linux's way")
RUN, EXPERIMENT = Path("runs/adaptive"), "files/adaptive.toml"


@pytest.fixture(autouse=True)
def _unpacked(_in_scratch_folder):
    unpack()


def read_only():
    """Permissions bind root too, once it has given up the right to override them."""
    for path in Path("runs").rglob("*"):
        path.chmod(0o555)
    if os.geteuid():
        return []
    prefix = ["setpriv", "--bounding-set=-dac_override"]
    if not shutil.which("setpriv") or not subprocess.run([*prefix, "touch", RUN / "x"]).returncode:
        pytest.skip("root cannot give up its rights here")
    return prefix


def network_drive():
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    source = Path(__file__).with_name("no_shared_memory.c")
    subprocess.run(["cc", "-shared", "-fPIC", source, "-o", "drive.so", "-ldl"], check=True)
    return ["env", f"LD_PRELOAD={Path('drive.so').absolute()}"]


def under(prefix, *arguments):
    done = subprocess.run([*prefix, *PROGRAM, *arguments], capture_output=True, text=True)
    return Outcome(done.returncode, done.stdout, done.stderr)


@pytest.mark.parametrize("medium", [read_only, network_drive])
def test_without_wal_a_run_is_read_and_a_writer_refuses(medium):
    prefix = medium()
    for run in (RUN, "runs/interrupted"):  # all of the second is in its -wal file
        before = snapshot(run)
        lines = under(prefix, "history", run, "--json").lines
        assert [line["trial"] for line in lines if line["status"] == "completed"] == [0, 1]
        assert snapshot(run) == before
    resume = "run", EXPERIMENT, "--out", RUN, "--resume"
    assert under(prefix, *resume).failed(2, "cannot be written", "local disk")
    assert under(prefix, "init", EXPERIMENT, "--out", RUN / "new").failed(2, "cannot be written")
    with hilctl.Results(RUN) as results:
        assert results.trials == 2


def replace_folder():
    shutil.move("run", "moved")
    shutil.copytree(RUN, "run")


TAKINGS = {
    "folder deleted": lambda: shutil.rmtree("run"),
    "folder moved": lambda: shutil.move("run", "moved"),
    "folder replaced": replace_folder,
    "journal deleted": lambda: Path("run/journal.sqlite").unlink(),
    "journal replaced": lambda: (RUN / "journal.sqlite").replace("run/journal.sqlite"),
    "journal overwritten": lambda: subprocess.run(["cp", RUN / "journal.sqlite", "run"]),
    "journal emptied": lambda: os.truncate("run/journal.sqlite", 0),
    "log deleted": lambda: Path("run/journal.sqlite-wal").unlink(),
    "log emptied": lambda: os.truncate("run/journal.sqlite-wal", 0),
}


def fired():
    return [line for line in Path("calls").read_text().splitlines() if line.startswith("run")]


@pytest.mark.parametrize("asked", [False, True])
@pytest.mark.parametrize("taking", TAKINGS)
def test_nothing_is_fired_once_the_journal_is_taken(taking, asked):
    experiment = hilctl.Experiment.load(write("scripted.toml", SCRIPTED))
    with hilctl.Run.create(experiment, "run") as run, experiment.connect() as plant:
        run.step(plant)
        if asked:
            run.ask()
        TAKINGS[taking]()
        with pytest.raises(hilctl.JournalError):
            run.step(plant)
    assert fired() == ["run 0"]


@pytest.mark.system
def test_a_daemon_acknowledges_no_trial_whose_folder_went_meanwhile(daemon):
    served = daemon(write("scripted.toml", SCRIPTED))
    served.client.arm()
    write("script", "slow")
    with subprocess.Popen([*PROGRAM, "step", "--address", served.address]) as step:
        wait_for(fired)
        shutil.rmtree("run")
    assert step.returncode
    assert "deleted or moved" in str(served.reaches("fault"))
    for request in (served.client.reset, served.client.arm):
        with suppress(hilctl.HilctlError):
            request()
    with pytest.raises(hilctl.HilctlError):
        served.client.step()
    assert fired() == ["run 0"] and not Path("run").exists()


def test_a_failed_start_takes_back_only_its_own_run():
    experiment = hilctl.Experiment.load(EXPERIMENT)
    with pytest.raises(KeyError), opening(experiment, "run", resume=False):
        raise KeyError
    assert not Path("run").exists()
    with pytest.raises(KeyError), opening(experiment, "run", resume=False):
        replace_folder()
        raise KeyError
    with hilctl.Results("run") as results:
        assert results.trials == 2


@pytest.mark.parametrize("length", [0, 1, 100, 4096, 8192, -4096, -1])
def test_a_truncated_journal_is_refused_by_every_command(cli, length):
    journal = RUN / "journal.sqlite"
    os.truncate(journal, length % journal.stat().st_size)
    before = journal.read_bytes()
    for command in [
        ("serve", EXPERIMENT, "--out", RUN, "--address", "tcp://127.0.0.1:*"),
        ("run", EXPERIMENT, "--out", RUN, "--resume"),
        ("run", EXPERIMENT, "--out", RUN),
        ("init", EXPERIMENT, "--out", RUN),
        ("ask", RUN, "--out", "u.csv"),
        ("history", RUN),
        ("export", RUN, "--out", "trial.csv"),
        ("report", RUN, "--out", "report.html"),
    ]:
        assert cli(*command).failed(2, "damaged", "truncated" if length else "zero bytes")
    assert journal.read_bytes() == before


@pytest.mark.parametrize("damage", [lambda path: os.truncate(path, 0), os.unlink])
def test_the_log_beside_a_lost_journal_is_kept(damage):
    damage("runs/interrupted/journal.sqlite")
    before = snapshot("runs/interrupted")
    assert program("run", EXPERIMENT, "--out", "runs/interrupted", "--resume").failed(2, "damaged")
    assert snapshot("runs/interrupted") == before


def test_a_crashed_journal_that_is_short_of_its_last_page_is_refused():
    crash = "import hilctl, os; hilctl.Run.open('runs/printhead').log('test'); os._exit(0)"
    subprocess.run([sys.executable, "-c", crash], check=True)
    journal = Path("runs/printhead/journal.sqlite")
    os.truncate(journal, journal.stat().st_size - 1000)
    with pytest.raises(hilctl.JournalError, match="truncated"):
        hilctl.Results("runs/printhead")


def test_a_creation_that_was_cut_short_can_be_retried(cli):
    killed = (
        "import hilctl, os, pathlib; pathlib.Path.replace = lambda *_: os.kill(os.getpid(), 9); "
        f"hilctl.Run.create(hilctl.Experiment.load('{EXPERIMENT}'), 'now')"
    )
    assert subprocess.run([sys.executable, "-c", killed]).returncode == -9
    Path("released").mkdir()
    with closing(sqlite3.connect("released/journal.sqlite")) as blank:
        blank.execute("PRAGMA journal_mode = WAL")
    for run in ("now", "released"):
        assert cli("history", run).failed(2, "not a run")
        assert cli("init", EXPERIMENT, "--out", run).status == 0


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE experiment SET settings = '{\"cut'",
        "UPDATE experiment SET settings = '[]'",
        "UPDATE experiment SET settings = '{}'",
        "UPDATE experiment SET settings = printf('%.100000c', '[')",
        "DELETE FROM plan",
        "UPDATE trials SET law = '{}'",
        "UPDATE trials SET notes = '7'",
        "UPDATE trials SET nrmse = 'small'",
        "UPDATE actions SET detail = x'ff'",
        "UPDATE signals SET channels = 'two'",
        "DELETE FROM signals WHERE name = 'y'",
        "DROP TABLE plan; CREATE VIEW plan AS WITH n(law) AS "
        "(SELECT 1 UNION ALL SELECT law FROM n) SELECT law, 0 parent, 0 repeat FROM n",
    ],
)
def test_damaged_contents_give_a_clear_error(change):
    with closing(sqlite3.connect(RUN / "journal.sqlite")) as journal:
        journal.executescript(change)
    with pytest.raises(hilctl.JournalError, match="is damaged"), hilctl.Results(RUN) as results:
        _ = results.history(), results.signals(1), results.actions(), results.law


def test_a_writer_sets_off_no_trigger():
    with closing(sqlite3.connect(RUN / "journal.sqlite")) as journal:
        journal.execute("CREATE TRIGGER t AFTER INSERT ON actions BEGIN DELETE FROM trials; END")
    with pytest.raises(hilctl.JournalError, match="trigger"):
        hilctl.Run.open(RUN)
