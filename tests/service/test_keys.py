"""CURVE, on loopback, where it works as it does anywhere."""

import stat
from pathlib import Path

import pytest
import zmq

import hilctl
from harness import STAGE, Process, program, write
from hilctl.service import sockets
from hilctl.service.keys import Keys

SERVER = "--key", "server.key_secret", "--allow", "allowed"


@pytest.fixture(autouse=True)
def _keys(cli, _in_scratch_folder):
    assert len(cli("keys", "server", "allowed/operator", "other", "--json").lines) == 3


@pytest.mark.system
def test_only_an_allowed_key_gets_control_or_data():
    serve = "serve", write("stage.toml", STAGE), "--out", "run", "--address", "tcp://127.0.0.1:*"
    with Process(*serve, *SERVER) as served:
        address, secrets = (
            served.first["address"],
            ["allowed/operator.key_secret", "other.key_secret"],
        )
        keys = [*(Keys.for_client(secret, "server.key") for secret in secrets), None]
        listeners = [sockets.connect(zmq.SUB, served.first["events"], key) for key in keys]
        for listener in listeners:
            listener.subscribe(b"")
        for options in [{}, {"key": secrets[1], "server_key": "server.key"}]:
            with pytest.raises(hilctl.Unreachable, match="key"):
                hilctl.Client(address, timeout=0.7, **options).step()
        flags = "--address", address, "--key", secrets[0], "--server-key", "server.key", "--json"
        assert program("step", *flags).lines[0]["trial"] == 0
        assert [bool(listener.poll(300)) for listener in listeners] == [True, False, False]
        for listener in listeners:
            listener.close()
        assert program("shutdown", *flags).status == served.process.wait(20) == 0


@pytest.mark.system
def test_only_an_allowed_key_gets_the_plant():
    with Process("serve-plant", "printhead", "--address", "tcp://127.0.0.1:*", *SERVER) as served:
        plant = {"plant.kind": "zmq", "plant.address": served.first["address"], "trials": 1}

        def run(name):
            keys = {"plant.key": f"{name}.key_secret", "plant.server_key": "server.key"}
            return hilctl.run(hilctl.Experiment.load("printhead", plant | keys), arm=True)

        with pytest.raises(hilctl.PlantError, match="allows this key"):
            run("other")
        assert len(run("allowed/operator")) == 1


@pytest.mark.parametrize("address", ["tcp://*:1", "tcp://0.0.0.0:1", "tcp://rig.invalid:1"])
def test_beyond_loopback_no_socket_is_made_without_keys(address, monkeypatch):
    monkeypatch.setattr(sockets, "_socket", lambda *_: pytest.fail("a socket was made"))
    with pytest.raises(hilctl.InputError, match="needs CURVE"):
        hilctl.Client(address).status()
    with pytest.raises(hilctl.InputError, match="needs CURVE"):
        hilctl.serve(hilctl.Experiment.load("unstable-zero"), "run", address)
    assert not Path("run").exists()


def test_keys_are_private_never_overwritten_and_checked(cli):
    assert stat.S_IMODE(Path("server.key_secret").stat().st_mode) == 0o600
    assert cli("keys", "server").failed(2, "never overwritten")
    serve = "serve", "unstable-zero", "--out", "run", "--address", "tcp://127.0.0.1:*"
    assert cli(*serve, "--key", "server.key_secret").failed(2, "--allow")
    assert cli(*serve, "--key", "server.key", "--allow", "allowed").failed(2, "only a public key")
    assert cli(*serve, *SERVER, "--allow", write("bad.key", "hello")).failed(2, "not a key")
