"""A plant behind `hilctl serve-plant`."""

import threading
from contextlib import closing
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import hilctl
from harness import SCRIPTED, Process, as_flags, wait_for, write
from hilctl.service.caller import Caller
from hilctl.signals.signal import pack


def host(experiment, *flags):
    return Process("serve-plant", experiment, "--address", "tcp://127.0.0.1:*", *flags)


def remote(served, name="scripted.toml"):
    return hilctl.Experiment.load(
        name, {"plant.kind": "zmq", "plant.address": served.first["address"]}
    )


def calls():
    """After the server's own, which make the plant safe at start-up."""
    lines = Path("calls").read_text().split("\n")[:-1]
    assert lines[:3] == ["open", "safe", "close"]
    return lines[3:]


@pytest.mark.system
def test_a_remote_run_equals_a_local_one():
    with host("printhead") as served:
        records = hilctl.run(remote(served, "printhead"), "run", arm=True)
    assert [r.nrmse for r in records] == [r.nrmse for r in hilctl.run("printhead")]
    with hilctl.Results("run") as results:
        assert "position" in results.signals(0)


@pytest.mark.system
@pytest.mark.parametrize("in_trial", [True, False])
def test_the_rig_goes_safe_when_the_controller_vanishes(daemon, in_trial):
    write("script", "wait")
    with host(write("scripted.toml", SCRIPTED)) as served:
        controller = daemon("scripted.toml", *as_flags(served.first["set"]))
        controller.client.arm()
        if in_trial:
            controller.client.start()
            wait_for(lambda: "run 0" in calls())
        with pytest.raises(hilctl.StateError, match="in use"), remote(served).connect():
            pass
        assert "safe" not in calls()
        controller.kill()
        wait_for(lambda: calls()[-2:] == ["safe", "close"])


@pytest.mark.system
def test_stop_reaches_the_rig_and_a_lost_rig_is_a_fault(daemon):
    write("script", "wait")
    with host(write("scripted.toml", SCRIPTED)) as served:
        controller = daemon("scripted.toml", *as_flags(served.first["set"]))
        for ending in (controller.client.stop, served.kill):
            Path("calls").write_text("open\nsafe\nclose\n")
            controller.client.reset()
            controller.client.arm()
            controller.client.start()
            wait_for(lambda: "run 0" in calls())
            ending()
            if ending != served.kill:
                wait_for(lambda: calls()[-3:] == ["run 0", "safe", "close"])
        assert "no plant server answers" in controller.reaches("fault")["reason"]


@pytest.mark.system
def test_the_server_keeps_its_own_rest():
    with host(write("scripted.toml", SCRIPTED), "--set", "limits.rest=0.7") as served:
        first, _, third = (
            datetime.fromisoformat(r.started) for r in hilctl.run(remote(served), arm=True)
        )
    assert (third - first).total_seconds() > 0.7


@pytest.mark.system
def test_the_server_keeps_its_own_limits_and_runs_an_attempt_once():
    write("script", "slow")  # longer than the timeout, so the request is sent several times
    with (
        host(write("scripted.toml", SCRIPTED), "--set", "limits.u_max=1") as served,
        remote(served).connect() as plant,
        closing(Caller(served.first["address"], None, 5, "")) as caller,
    ):
        u = np.ones((51, 1))
        with pytest.raises(hilctl.LimitError, match="u_max"):
            plant.run(0, 2 * u, threading.Event())
        assert plant.run(0, u, threading.Event()).y[-1] == 0.8
        again = {"session": plant._session, "attempt": 2, "trial": 0, "u": pack(u)}
        with pytest.raises(hilctl.StateError, match="already"):
            caller.call("run", **again)
        with pytest.raises(hilctl.InputError, match="whole rows"):
            caller.call("run", **again | {"attempt": 3, "u": {"channels": 1, "data": b"abc"}})
    assert calls() == ["open", "run 0", "safe", "close"]
