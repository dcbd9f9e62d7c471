"""The real program, under a stand-in for Windows."""

import os
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

import hilctl
from harness import PROGRAM, SCRIPTED, Process, wait_for, write
from hilctl.service.keys import make_keys

pytestmark = pytest.mark.system

CTRL_C, CLOSE = 0, 2
KILLED_BY_WINDOWS = 99
ANY_PORT = "--address", "tcp://127.0.0.1:*"


@pytest.fixture(autouse=True)
def _windows(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent / "stand_in"), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")


def calls():
    return Path("calls").read_text().splitlines()


def send(event):
    """To every process of the console, as Windows does."""
    for mailbox in Path().glob("console-*"):
        mailbox.write_text(str(event))


@pytest.mark.parametrize("event", [CLOSE, CTRL_C])
def test_the_console_ends_an_armed_run_safely(event):
    write("script", "wait")
    write("calls", "none\n")
    command = [*PROGRAM, "run", write("e.toml", SCRIPTED), "--arm", "--out", "run"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(lambda: calls()[-1] == "run 0")
            send(event)
            assert process.wait(20) == 1 and "interrupted" in process.stderr.read()
        finally:
            process.kill()
    assert calls()[-2:] == ["safe", "close"]


def test_a_daemon_with_keys_is_safe_before_its_window_closes():
    make_keys("server")
    make_keys("operator")
    keys = "--key", "server.key_secret", "--allow", "operator.key"
    with Process("serve", write("e.toml", SCRIPTED), "--out", "run", *ANY_PORT, *keys) as served:
        keys = {"key": "operator.key_secret", "server_key": "server.key"}
        with hilctl.Client(served.first["address"], timeout=10, **keys) as client:
            client.arm()
            write("script", "wait")
            client.start()
        wait_for(lambda: calls()[-1] == "run 0")
        send(CLOSE)
        assert served.process.wait(20) != KILLED_BY_WINDOWS
    # With no second `open`: the plant's own process lived to make it safe.
    assert calls()[-3:] == ["run 0", "safe", "close"]


def test_a_served_plant_is_safe_before_its_window_closes():
    with Process("serve-plant", write("e.toml", SCRIPTED), *ANY_PORT) as served:
        remote = f'{{ kind = "zmq", address = "{served.first["address"]}" }}'
        text = SCRIPTED.replace('{ kind = "scripted", folder = "." }', remote)
        controller = hilctl.Experiment.load(write("c.toml", text))
        # The controller cannot have the state read back by a server that has gone.
        with suppress(hilctl.PlantError), controller.connect():
            send(CLOSE)
            served.process.wait(20)
        assert served.process.returncode == 0
    assert calls() == ["open", "safe", "close"] * 2


def test_what_a_pipe_cannot_encode_is_spelled_out():
    commands = ["check", "printhead"], ["init", write("e.toml", SCRIPTED), "--out", "γ≤−1 試"]
    outputs = [subprocess.run([*PROGRAM, *c], capture_output=True, timeout=120) for c in commands]
    assert [(done.returncode, done.stderr) for done in outputs] == [(0, b"")] * 2
    assert b"\\u" not in outputs[0].stdout
    assert b"gamma" in outputs[1].stdout and b"-1 \\u8a66" in outputs[1].stdout
