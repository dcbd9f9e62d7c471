"""A real daemon process, driven by the real CLI and by hilctl.Client."""

import random
import threading

import pytest

import hilctl
from harness import STAGE, Process, program, wait_for, write


def figures(records):
    return [(record.trial, record.nrmse, record.peak_error) for record in records]


def test_an_operators_session(daemon):
    served = daemon("printhead", "--seed", 4)

    def command(*arguments):
        return served.command(*arguments, "--json").lines[0]

    assert command("status").items() >= {"state": "idle", "trials": 0}.items()
    first = command("step")
    assert first["trial"] == 0 and first["update_seconds"] > 0
    assert command("preview")["predicted_nrmse"] < first["nrmse"] / 2

    with Process("watch", "--address", served.address) as watcher:
        command("start", "--trials", 3)
        assert [watcher.first["trial"], *(watcher.read()["trial"] for _ in range(3))] == [
            0,
            1,
            2,
            3,
        ]
    assert served.reaches("idle")["trials"] == 4

    assert command("stop")["state"] == "stopped"
    assert served.command("step").failed(1, "stopped", "reset")
    assert command("reset")["state"] == "idle"
    assert served.command("tune", "gian=2").failed(2, 'Did you mean "gain"')
    assert served.command("tune", "model.factory=os:abort").failed(2, "unknown key")
    assert command("tune", "law.kind=gradient")["law"]["gain"] == 3500
    command("rollback", 1)
    assert command("step").items() >= {"trial": 4, "parent": 1, "law": "gradient"}.items()
    command("shutdown")
    assert served.process.wait(10) == 0

    with hilctl.Results("run") as results:
        straight = hilctl.run(hilctl.Experiment.load("printhead", {"seed": 4, "trials": 4}))
        assert figures(results.history()[:4]) == figures(straight)
        assert [action.action for action in results.actions()] == [
            "serve",
            "step",
            "start",
            "stop",
            "reset",
            "tune",
            "rollback",
            "step",
            "shutdown",
        ]
        assert "trial 4" in (results.path / "daemon.log").read_text()


@pytest.mark.system
def test_kill_at_random_instants_loses_no_acknowledged_trial(daemon):
    rng, acknowledged = random.Random(7), []
    for _ in range(4):
        served = daemon("printhead", "--seed", 11)
        acknowledged.append(served.client.step())
        killer = threading.Timer(rng.uniform(0, 0.12), served.kill)
        killer.start()
        with (
            hilctl.Client(served.address, timeout=0.5) as client,
            pytest.raises(hilctl.Unreachable),
        ):
            while True:
                acknowledged.append(client.step())
        killer.join()

    with hilctl.Results("run") as results:
        stored = figures(results.history())
    assert set(figures(acknowledged)) <= set(stored)
    straight = program("run", "printhead", "--seed", 11, "--trials", len(stored), "--json").lines
    assert stored == [(line["trial"], line["nrmse"], line["peak_error"]) for line in straight]


@pytest.mark.system
def test_pause_lets_the_trial_finish_and_stop_aborts_it(daemon):
    served = daemon(write("stage.toml", STAGE), "--set", "plant.real_time=true")
    client, results = served.client, hilctl.Results("run")

    def under_way():
        return [r for r in results.history(attempts=True) if r.status == "started"]

    client.start()
    wait_for(under_way)
    with pytest.raises(hilctl.StateError, match="running"):
        client.step()
    assert client.pause()["state"] == "pausing"
    done = served.reaches("idle")["trials"]
    assert 0 < done < 4 and not under_way()

    client.start()
    wait_for(under_way)
    assert client.stop()["state"] == "stopped"
    wait_for(lambda: not under_way())
    assert results.history(attempts=True)[-1].status == "aborted"
    client.reset()
    client.start()
    assert served.reaches("idle")["trials"] == 4
    with pytest.raises(hilctl.StateError, match="--trials"):
        client.start()
    results.close()


@pytest.mark.system
def test_the_guard_latches_a_fault_and_events_tell_of_it(daemon):
    served = daemon(write("stage.toml", STAGE), "--set", "law.gain=9")
    with hilctl.Client(served.address) as listener:
        events = listener.events(quiet=0.3)
        next(events), next(events)  # the second comes after a silence, so it is subscribed by then
        served.client.start(20)
        seen = []
        for topic, message in events:
            seen.append(topic)
            if topic == "state" and message["state"] == "fault":
                break
    assert "diverging" in message["reason"]
    assert seen.count("trial") == message["trials"] == 2
    served.client.reset()
    assert served.client.step().nrmse == served.client.history()[0].nrmse
