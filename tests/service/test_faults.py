"""A real daemon with bad clients, a bad plugin and a bad disk."""

import resource
import signal
import socket
import threading
from pathlib import Path

import msgpack
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

import hilctl
from harness import SCRIPTED, STAGE, as_flags, program, wait_for, write

SLOW_MODEL = """
import casadi, hilctl

def build():
    def derivative(t, x, u, p):
        return casadi.sin(u) - casadi.tanh(x)
    return hilctl.Model.from_continuous(derivative, lambda t, x, u, p: x, [0], 0.01, substeps=200)
"""


@pytest.fixture
def raw():
    sockets = []

    def connect(address):
        sockets.append(dealer := zmq.Context.instance().socket(zmq.DEALER))
        dealer.rcvtimeo, dealer.linger = 20_000, 0
        dealer.connect(address)
        return dealer

    yield connect
    for dealer in sockets:
        dealer.close()


def ask(dealer, data):
    dealer.send_multipart([b"", data if isinstance(data, bytes) else msgpack.packb(data)])
    return msgpack.unpackb(dealer.recv_multipart()[-1])


def calls():
    return Path("calls").read_text().split("\n")[:-1]


def armed(daemon, script):
    write("script", script)
    served = daemon(write("scripted.toml", SCRIPTED))
    served.client.arm()
    return served


@pytest.mark.system
def test_a_request_runs_once_however_often_it_is_sent_even_across_a_restart(daemon, raw):
    served, step = armed(daemon, "slow"), {"version": 1, "id": "one", "command": "step"}
    raw(served.address).send_multipart([b"", msgpack.packb(step)])
    wait_for(lambda: "run 0" in calls())
    second = raw(served.address)
    assert ask(second, step)["pending"]
    reply = msgpack.unpackb(second.recv_multipart()[-1])
    assert reply["result"]["trial"] == 0 and ask(second, step) == reply
    served.kill()
    served = armed(daemon, "")
    assert "already carried out" in ask(raw(served.address), step)["error"]["message"]
    assert [call for call in calls() if call.startswith("run")] == ["run 0"]


@pytest.mark.system
def test_a_client_outlives_a_silent_daemon_and_ignores_its_late_reply(daemon):
    served = armed(daemon, "slow")

    def stall():
        wait_for(lambda: "run 0" in calls())
        served.process.send_signal(signal.SIGSTOP)

    with hilctl.Client(served.address, timeout=0.5) as client:
        threading.Thread(target=stall).start()
        with pytest.raises(hilctl.Unreachable):
            client.step()
        served.process.send_signal(signal.SIGCONT)
        # The verdict is the last part of the status to follow a trial.
        wait_for(lambda: (served.client.status()["verdict"] or {}).get("trial") == 0)
        assert served.reaches("idle") == client.status()
    assert calls().count("run 0") == 1 and "run 1" not in calls()


def test_with_no_daemon_a_client_says_so_and_exits():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert program("stop", "--address", address).failed(1, "no daemon answers")


@pytest.mark.system
def test_stop_is_answered_while_a_plugin_spins_and_a_new_process_makes_it_safe(daemon):
    served = armed(daemon, "spin")
    served.client.start()
    wait_for(lambda: "run 0" in calls())
    assert served.client.status()["state"] == "running"
    assert served.client.stop()["state"] == "stopped"
    wait_for(lambda: calls()[-3:] == ["open", "safe", "close"])


@pytest.mark.system
def test_stop_ends_a_long_solve_and_the_trial_is_kept(daemon):
    write("slow.py", SLOW_MODEL)
    slow = 'model={kind="python", factory="slow.py:build"}', "reference.duration=3000"
    flags = as_flags(slow)
    served = daemon(write("s.toml", SCRIPTED), *flags, "--law", "gradient", "--set", "law.gain=1")
    served.client.arm()
    served.client.start()
    with hilctl.Results("run") as results:
        wait_for(lambda: results.trials == 1)
        assert served.client.status()["state"] == "running"
        assert served.client.stop()["state"] == "stopped"
        wait_for(lambda: calls()[-2:] == ["safe", "close"])
        assert served.client.reset()["trials"] == 1
        assert results.history()[0].update_seconds is None


@pytest.mark.system
@pytest.mark.parametrize(
    ("script", "words"), [("raise", "cable is out"), ("crash", "died"), ("nan", "not finite")]
)
def test_a_failing_plugin_is_made_safe_and_not_learned_from(daemon, script, words):
    served = armed(daemon, script)
    with pytest.raises(hilctl.PlantError, match=words):
        served.client.step()
    wait_for(lambda: calls()[-2:] == ["safe", "close"])
    assert served.client.status().items() >= {"state": "fault", "trials": 0}.items()


def test_a_plant_that_cannot_be_made_safe_is_a_fault(daemon):
    served = armed(daemon, "")
    write("stuck", "")
    served.client.stop()
    assert "did not confirm that it is safe" in served.reaches("fault")["reason"]


@pytest.mark.system
def test_any_message_gets_an_error_and_the_daemon_lives(daemon, raw):
    served = daemon(write("stage.toml", STAGE))
    dealer = raw(served.address)
    plain = st.recursive(
        st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text(),
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    )
    arguments = st.dictionaries(st.sampled_from(["changes", "trial", "repeat"]), plain, min_size=1)
    shaped = st.fixed_dictionaries(
        {
            "version": st.just(1) | plain,
            "id": st.uuids().map(str) | plain,
            "command": st.sampled_from(["tune", "rollback", "start"]) | plain,
            "arguments": arguments.filter(lambda given: given != {"changes": {}}),
        }
    )

    @settings(max_examples=400)
    @given(st.binary() | plain | shaped)
    def refused(message):
        assert ask(dealer, message)["error"]["kind"] == "input"

    refused()
    assert "version 2" in ask(dealer, {"version": 2, "id": "a"})["error"]["message"]
    assert "limit" in ask(dealer, bytes(100_000))["error"]["message"]
    dealer.send_multipart([b"", bytes(20 * 2**20)])
    assert served.client.step().trial == 0


@pytest.mark.system
def test_a_full_disk_is_a_fault_that_loses_no_acknowledged_trial(daemon):
    served, acknowledged = daemon("printhead"), []
    resource.prlimit(served.process.pid, resource.RLIMIT_FSIZE, (500_000, 500_000))
    with pytest.raises(hilctl.HilctlError, match="disk full"):
        for _ in range(50):
            acknowledged.append(served.client.step())
    assert acknowledged and served.client.stop()["state"] == "fault"
    served.kill()
    client = daemon("printhead").client
    assert client.history()[: len(acknowledged)] == acknowledged
    assert client.step().nrmse < acknowledged[0].nrmse


@pytest.mark.system
def test_stop_overtakes_queued_work(daemon, raw):
    served = armed(daemon, "wait")
    served.client.start()
    wait_for(lambda: "run 0" in calls())
    dealer = raw(served.address)
    tune = {"version": 1, "id": "t", "command": "tune", "arguments": {"changes": {"gain": 0.5}}}
    dealer.send_multipart([b"", msgpack.packb(tune)])
    assert ask(dealer, {"version": 1, "id": "s", "command": "stop"})["id"] == "s"
    assert msgpack.unpackb(dealer.recv_multipart()[-1])["error"]["kind"] == "aborted"
    assert served.client.status()["law"]["gain"] == 1
