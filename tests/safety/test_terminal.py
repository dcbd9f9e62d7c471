"""The keys of a real terminal, and output that nobody reads."""

import fcntl
import json
import os
import signal
import termios
import threading
from contextlib import suppress

import pytest

import device
import hilctl
from harness import as_flags, wait_for

system = pytest.mark.system
CTRL_C, CTRL_S, CTRL_Z, CTRL_BACKSLASH = b"\x03", b"\x13", b"\x1a", b"\x1c"
SERVE = "serve", "powered.toml", "--out", "run", "--address", "tcp://127.0.0.1:*", "--json"
SERVE_PLANT = "serve-plant", "powered.toml", "--address", "tcp://127.0.0.1:*", "--json"
RUN = "run", "powered.toml", "--arm", "--no-report"


@pytest.fixture
def in_terminal(launch):
    """Start the program on a pty. The process gets `press`, and `screen` for what it has shown."""
    keyboard, terminal = os.openpty()
    screen = bytearray()

    def show():
        with suppress(OSError), os.fdopen(keyboard, "rb", buffering=0) as stream:
            while data := stream.read(65536):
                screen.extend(data)

    def start(*arguments, **options):
        streams = dict.fromkeys(["stdin", "stdout", "stderr"], terminal) | options
        process = launch(
            *arguments, preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0), **streams
        )
        process.press, process.screen = lambda key: os.write(keyboard, key), screen
        threading.Thread(target=show, daemon=True).start()
        return process

    yield start
    os.close(terminal)


def announced(process):
    line = wait_for(lambda: [x for x in process.screen.split(b"\n")[:-1] if x.startswith(b"{")])
    return json.loads(line[0])


def stop_gets_through(address):
    with hilctl.Client(address, timeout=5) as client:
        device.cause("chatty")
        client.arm()
        client.step()
        device.cause("wait")
        client.start()
        wait_for(lambda: len(device.shots()) == 2)
        assert device.is_on() and client.stop()["state"] == "stopped"
        assert client.wait_safe()["safe"] and device.is_off()
        assert client.shutdown()["safe"]


def test_ctrl_s_holds_up_neither_the_daemon_nor_a_chatty_plugin(in_terminal):
    device.experiment()
    process = in_terminal(*SERVE)
    address = announced(process)["address"]
    process.press(CTRL_S)
    stop_gets_through(address)
    assert b"chatter" not in process.screen


@system
def test_nor_does_a_full_pipe(launch):
    device.experiment()
    stop_gets_through(json.loads(launch(*SERVE).stdout.readline())["address"])


@system
def test_ctrl_s_does_not_hold_up_a_plant_server_and_ctrl_z_ends_it_safe(in_terminal, daemon):
    device.experiment()
    process = in_terminal(*SERVE_PLANT)
    flags = as_flags([*announced(process)["set"], "plant.timeout=5"])
    process.press(CTRL_S)
    client = daemon("powered.toml", *flags).client
    device.cause("chatty", "wait")
    for ending in (client.stop, lambda: process.press(CTRL_Z)):
        client.reset()
        client.arm()
        client.start()
        wait_for(device.is_on)
        ending()
        wait_for(device.is_off)
    assert process.wait(20) == 0


@system
def test_a_full_pipe_does_not_keep_run_from_going_safe_on_a_hang_up(launch):
    device.experiment("chatty", "wait")
    process = launch(*RUN, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL))
    wait_for(device.is_on)
    process.send_signal(signal.SIGHUP)
    wait_for(device.is_off)


@pytest.mark.parametrize(
    "key", [CTRL_Z, pytest.param(CTRL_BACKSLASH, marks=system)], ids=["z", "backslash"]
)
def test_a_key_that_would_end_or_suspend_run_makes_the_plant_safe_first(in_terminal, key):
    device.experiment("wait")
    process = in_terminal(*RUN)
    wait_for(device.is_on)
    process.press(key)
    assert process.wait(20) == 1 and device.is_off() and len(device.shots()) == 1


@system
def test_ctrl_z_stops_an_armed_daemon_and_only_a_second_one_suspends_it(in_terminal):
    device.experiment("wait")
    process = in_terminal(*SERVE)
    with hilctl.Client(announced(process)["address"]) as client:
        client.arm()
        client.start()
        wait_for(device.is_on)
        process.press(CTRL_Z)
        assert client.wait_safe()["state"] == "stopped" and device.is_off()
        process.press(CTRL_Z)
        wait_for(lambda: device.is_suspended(process.pid))
        process.send_signal(signal.SIGCONT)
        client.reset()
        client.arm()
        client.start()
        wait_for(device.is_on)
    process.press(CTRL_BACKSLASH)
    assert process.wait(20) == 0 and device.is_off()


@system
def test_ctrl_c_during_step_stops_the_trial(in_terminal, daemon):
    served = daemon(device.experiment("wait"))
    served.client.arm()
    process = in_terminal("step", "--address", served.address)
    wait_for(device.is_on)
    process.press(CTRL_C)
    assert process.wait(20) == 1 and device.is_off()
    wait_for(lambda: b"confirmed that it is safe" in process.screen)
    assert served.client.status()["state"] == "stopped"
