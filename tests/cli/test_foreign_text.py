"""Text that is not UTF-8, or that holds a terminal's escapes, wherever it is shown."""

import json
import os
import re
import signal
import sqlite3
import subprocess
import threading
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener
from xml.etree import ElementTree

import numpy as np
import pytest

import hilctl
import scripts
from harness import PROGRAM, STAGE, Daemon, Process, program, wait_for, write

STRAY, MARKED = os.fsdecode(b"caf\xe9"), r"caf\xe9"
# A window's title, a colour that hides, the same as one C1 control, and a carriage return.
ESCAPES = "a\x1b]0;title\x07b\x1b[8mc\x9b8md\re"
AS_TEXT = rb"a\x1b]0;title\x07b\x1b[8mc\x9b8md\x0de"
NOTE = f"{STRAY} {ESCAPES}"
RIG = f"""
from pathlib import Path
import numpy as np
import hilctl

def play(u):
    if Path("fail").exists():
        raise OSError({NOTE!r})
    y = 0.8 * np.append(0.0, u[:-1])
    return hilctl.Measurement(y, notes=({NOTE!r},), images={{{STRAY!r}: b"png"}})
"""


def rig():
    return scripts.python(RIG, task={"name": ESCAPES}, hardware=False)


def strict(line):
    """As a reader that refuses half of a surrogate pair."""
    value = json.loads(line)
    json.dumps(value, ensure_ascii=False).encode()
    return value


def is_only_text(shown):
    obeyed = (b"\x1b]", b"\x07", b"\x1b[8m", b"\x9b", b"d\re")
    assert not [each for each in obeyed if each in shown]
    assert AS_TEXT in shown
    return True


@contextmanager
def on_terminal(*arguments):
    """The process, and what it has shown."""
    keyboard, terminal = os.openpty()
    screen = bytearray()

    def show():
        with suppress(OSError), os.fdopen(keyboard, "rb", buffering=0) as stream:
            while data := stream.read(65536):
                screen.extend(data)

    reader = threading.Thread(target=show, daemon=True)
    reader.start()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "200", "LINES": "50"}
    command = [*PROGRAM, *map(str, arguments)]
    process = subprocess.Popen(command, stdout=terminal, stderr=terminal, env=environment)
    os.close(terminal)
    try:
        yield process, screen
    finally:
        process.kill()
        process.wait()
        reader.join(10)


def shown_by(*arguments):
    with on_terminal(*arguments) as (process, screen):
        process.wait(100)
    return bytes(screen)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A run in a folder that is not UTF-8, with a note as the first release stored it."""
    folder = tmp_path_factory.mktemp("stored")
    experiment = write(folder / "e.toml", STAGE)
    with hilctl.Run.create(hilctl.Experiment.load(experiment), folder / NOTE) as run:
        run.tell(np.ones_like(run.ask()))
    with closing(sqlite3.connect(folder / NOTE / "journal.sqlite")) as journal, journal:
        journal.execute("UPDATE trials SET notes = ?", [json.dumps([NOTE])])
    return experiment, folder / NOTE


def test_a_stored_note_is_marked_and_stays_text(stored):
    shown = shown_by("history", stored[1])
    assert MARKED.encode() in shown and is_only_text(shown)
    line = strict(program("history", stored[1], "--json").out)
    assert line["notes"] == [f"{MARKED} {ESCAPES}"]


def test_the_report_marks_a_note_and_a_folders_name(stored, cli):
    assert cli("report", stored[1], "--out", "r.html").status == 0
    page = Path("r.html").read_bytes()
    assert page.count(MARKED.encode()) == 3 and is_only_text(page)
    plots = re.findall(rb"<svg.*?</svg>", page, re.S)
    assert {ElementTree.fromstring(plot).tag[-3:] for plot in plots} == {"svg"}


def test_the_live_page_marks_a_note_and_a_folders_name(stored):
    with Process("watch", "--web", "--run", stored[1]) as page:
        api = page.first["url"].replace("?token=", "") + "/api"
        fetch = build_opener(ProxyHandler({})).open
        assert MARKED in strict(fetch(f"{api}/status").read())["result"]["run"]
        [trial] = strict(fetch(f"{api}/history").read())["result"]["trials"]
    assert trial["notes"] == [f"{MARKED} {ESCAPES}"]


@pytest.mark.system
def test_a_daemon_resumes_a_run_with_such_a_note_and_watch_draws_it(stored):
    with Daemon(stored[0], out=stored[1]) as served:
        assert MARKED in served.client.status()["run"]
        assert served.client.history()[0].notes == [f"{MARKED} {ESCAPES}"]
        with on_terminal("watch", "--address", served.address) as (process, screen):
            wait_for(lambda: screen.count(b"peak error") > 1)
            process.send_signal(signal.SIGINT)
            assert process.wait(20) == 0
        served.client.shutdown()
        assert served.process.wait(20) == 0
    assert is_only_text(screen) and b"\x1b[2K" in screen  # its own escapes clear the lines


@pytest.mark.system
def test_a_remote_plants_note_caption_and_fault_pass_a_daemon(daemon):
    with Process("serve-plant", rig(), "--address", "tcp://127.0.0.1:*") as remote:
        plant = f'plant={{ kind = "zmq", address = "{remote.first["address"]}" }}'
        served = daemon("e.toml", "--set", plant)
        events = served.client.events(0.1)
        next(events)
        with hilctl.Client(served.address, timeout=10) as client:
            client.arm()
            assert MARKED in client.step().notes[0]
            assert MARKED in next(m for topic, m in events if topic == "trial")["notes"][0]
            write("fail", "")
            with pytest.raises(hilctl.PlantError, match=re.escape(MARKED)):
                client.step()
        assert MARKED in served.reaches("fault")["reason"]
        for log in (served.log, remote.log):
            wait_for(lambda log=log: b"OSError" in log.read_bytes())
            assert is_only_text(log.read_bytes())


@pytest.mark.system
def test_a_runs_label_and_notes_stay_text_beside_its_progress_bar():
    shown = shown_by("run", rig(), "--out", "run", "--trials", 1, "--no-report")
    assert is_only_text(shown) and b"\x1b[2K" in shown
    assert rb"a\x1b]0;title" in shown.replace(MARKED.encode() + b" " + AS_TEXT, b"")  # the label
    with hilctl.Results("run") as results:
        assert results.images(0) == {MARKED: b"png"}


def test_a_columns_title_stays_text_in_an_error(cli):
    cli("init", write("e.toml", STAGE), "--out", "run")
    cli("ask", "run", "--out", "u.csv")
    write("y.csv", "t,a\x1b[8m,b\x9b8m\n" + "".join(f"{k / 100},1,2\n" for k in range(61)))
    assert program("tell", "run", "y.csv").failed(2, r"a\x1b[8m", r"b\x9b8m")


@pytest.mark.system
def test_a_models_warning_and_exception_stay_text():
    source = f"def model():\n    warnings.warn({ESCAPES!r})\n    raise OSError({ESCAPES!r})\n"
    write("m.py", f"import warnings\n{source}")
    model = 'model={ kind = "python", factory = "m.py:model" }'
    shown = shown_by("run", write("e.toml", STAGE), "--set", model)
    assert b"UserWarning: " + AS_TEXT in shown and b"OSError: " + AS_TEXT in shown
    assert is_only_text(shown)
