"""Random commands between random faults. The seeds fix the steps, but not the processes' timing."""

import itertools
import os
import signal
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, chdir, suppress
from random import Random

import pytest
from hypothesis import Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

import device
import hilctl
from harness import Daemon, program, wait_for

STEPS = int(os.environ.get("HILCTL_CHAOS_STEPS", "100"))
TROUBLES = ("unplugged", "hang", "wait")
# Each is a method of the machine and its arguments, with a weight.
MOVES = {
    ("get_going",): 10,
    ("step",): 14,
    ("start",): 8,
    **dict.fromkeys([("pause",), ("send", "preview"), ("tune",), ("rollback",)], 4),
    **{("race", command): 4 for command in ("pause", "stop")},
    **{("rival", command): 0.5 for command in ("run", "serve", "serve-plant", "python")},
    ("safe",): 1.5,
    ("arm",): 6,
    ("stop",): 4,
    ("reset",): 2,
    ("shutdown",): 1,
    ("mend",): 4,
    **{("cause", trouble): 2 for trouble in TROUBLES},
    ("fill_disk",): 2,
    **{("kill", role): 1 for role in ("owner", "keeper", "plant", "solver", "group")},
    **{("stall", role): 1 for role in ("keeper", "plant", "solver")},
    ("give_up_on", "arm"): 1,
    ("give_up_on", "step"): 2,
}


class Chaos(RuleBasedStateMachine):
    def __init__(self, tally):
        super().__init__()
        self.tally, self.stack, self.served = tally, ExitStack(), None
        self.stack.enter_context(chdir(self.stack.enter_context(tempfile.TemporaryDirectory())))
        self.trail, self.acknowledged, self.completed = [], [], 0
        self.granted = 0  # the most shots that the commands so far allow
        self.shots_when_disarmed = 0  # None while it may be armed
        self.shots_when_held = None  # after pause, stop or safe, and until the next request

    def teardown(self):
        self.tally["shots"] += len(device.shots())
        self.stack.close()

    @rule(drawn=st.integers(0, 2**32))
    def move(self, drawn):
        # Hypothesis favours repeated values, which alone would leave most pairs of moves untried.
        random = Random(f"{self.tally['steps']} {drawn}")
        if self.tally["steps"] < STEPS:
            if self.served is None:
                self.serve()
            [(name, *arguments)] = random.choices(list(MOVES), list(MOVES.values()))
            self.tally.update(["steps", " ".join([name, *arguments])])
            self.trail.append((name, *arguments))
            getattr(self, name)(*arguments)

    # What must hold after every step

    @invariant()
    def a_live_device_is_not_called_safe(self):
        if self.served:
            self.believe(self.served.client.status())

    @invariant()
    def nothing_fires_disarmed_unasked_or_twice(self):
        shots = device.shots()
        assert self.shots_when_disarmed in (None, len(shots)), self.trail
        assert len(shots) <= self.granted, self.trail
        # Each shot had a row of its own in the journal before it was fired.
        rows = [0, *(row for _, row in shots)]
        assert all(a < b for a, b in itertools.pairwise(rows)), self.trail

    @invariant()
    def no_trial_begins_after_an_answered_pause_stop_or_safe(self):
        if self.shots_when_held is not None:
            assert len(device.shots()) <= self.shots_when_held, self.trail

    @invariant()
    def every_acknowledged_trial_is_on_the_disk(self):
        if self.served:
            with hilctl.Results("run") as results:
                stored = results.history()
            assert len(stored) >= self.completed, self.trail
            for record in self.acknowledged:
                kept = stored[record.trial]
                assert (kept.started, kept.nrmse) == (record.started, record.nrmse), self.trail

    def believe(self, status):
        self.completed = max(self.completed, status["trials"])
        if status["safe"]:
            assert device.is_off(), self.trail
            if status["state"] != "idle" and self.shots_when_disarmed is None:
                self.shots_when_disarmed = len(device.shots())
        self.tally["checks with the power on"] += device.is_on()
        return status

    def hold(self, status):
        """A trial that the plant already had may not have reached the device yet."""
        has_trial = status["safe"] is False and status["phase"] == "running"
        most = len(device.shots()) + has_trial
        self.shots_when_held = most if self.shots_when_held is None else self.shots_when_held

    # Commands

    def send(self, command, *arguments):
        """The answer, or None for a refusal. The daemon must not fall silent."""
        if command in ("preview", "tune", "rollback") and self.state() in ("running", "pausing"):
            device.mend("wait", "hang")  # these wait for the trial
        try:
            return getattr(self.served.client, command)(*arguments)
        except hilctl.Unreachable:
            raise
        except hilctl.HilctlError:
            return None

    def state(self):
        return self.served.client.status()["state"]

    def get_going(self):
        if self.state() in ("stopped", "fault"):
            self.mend()
            assert self.send("reset"), (self.trail, self.served.client.status())
        self.arm()
        self.start()

    def arm(self):
        if self.send("arm"):
            self.shots_when_disarmed = None

    def step(self):
        if self.state() not in ("disarmed", "stopped", "fault"):
            device.mend("wait", "hang")  # or it would never be answered
            self.granted, self.shots_when_held = self.granted + 1, None
        if record := self.send("step"):
            self.acknowledged.append(record)

    def start(self):
        if status := self.send("start", 2):
            self.granted, self.shots_when_held = self.granted + 2, None
            assert not status["safe"]
            time.sleep(0.02)

    def pause(self):
        self.hold(self.served.client.pause())

    def stop(self):
        self.hold(self.believe(self.served.client.stop()))
        if status := self.send("wait_safe", 0.1):
            self.believe(status)

    def safe(self):
        device.mend("unplugged")  # or it waits ten seconds for the plant
        assert program("safe", device.experiment(), "--json").lines == [{"safe": True}], self.trail
        assert device.is_off(), self.trail
        self.shots_when_held = len(device.shots())
        wait_for(lambda: self.state() in ("stopped", "fault"))

    def race(self, command):
        """Two more clients have requests waiting behind a trial when this one is answered."""
        if self.state() != "idle":
            return
        self.granted, self.shots_when_held = self.granted + 4, None
        device.mend("hang")
        device.cause("wait")
        pid = self.served.process.pid
        with ThreadPoolExecutor(2) as pool, ExitStack() as stack:
            clients = [stack.enter_context(hilctl.Client(self.served.address)) for _ in range(2)]
            for client in clients:
                told = client.status()
                client.status = lambda told=told: told
            with device.stalled(pid):  # so that it takes both before it carries out either
                pool.submit(clients[0].step)
                time.sleep(0.02)
                pool.submit(clients[1].start, 3)
                time.sleep(0.02)
            time.sleep(0.05)
            getattr(self, command)()
            device.mend("wait")
        time.sleep(0.05)

    def rival(self, command):
        experiment = device.experiment()
        if command == "python":
            with pytest.raises(hilctl.PlantError, match="in use by `hilctl serve"):
                hilctl.run(experiment, arm=True)
            return
        address = "--address", "tcp://127.0.0.1:*"
        flags = {"run": ["--arm", "--out", "rival"], "serve": ["--out", "rival", *address]}
        outcome = program(command, experiment, *flags.get(command, address))
        assert outcome.failed(1, "in use by `hilctl serve"), self.trail

    def reset(self):
        device.mend("unplugged")  # or it waits ten seconds for the plant
        if status := self.send("reset"):
            assert self.believe(status)["state"] == "disarmed"

    def tune(self):
        self.send("tune", {"gain": 0.5})

    def rollback(self):
        self.send("rollback", 0)

    def shutdown(self):
        device.mend("unplugged")
        assert self.believe(self.served.client.shutdown())["safe"]
        self.served.process.wait(20)
        self.serve()

    def serve(self):
        device.mend("unplugged")  # a daemon does not start without its plant
        flags = "--set", "guard.enabled=false"
        self.served = self.stack.enter_context(Daemon(device.experiment(), *flags))
        assert self.believe(self.served.first)["safe"]
        assert self.served.first["state"] == "disarmed"

    # Faults

    def cause(self, trouble):
        device.cause(trouble)
        if trouble != "unplugged":
            self.start()

    def fill_disk(self):
        device.set_disk(self.served.process.pid, full=True)

    def mend(self):
        device.mend(*TROUBLES)
        device.set_disk(self.served.process.pid, full=False)

    def kill(self, role):
        if role == "group":
            self.served.kill()
        elif pid := device.family(self.served.process.pid).get(role):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        if role in ("owner", "group"):
            self.served.process.wait()
            self.serve()
        else:
            time.sleep(0.05)

    def stall(self, role):
        if pid := device.family(self.served.process.pid).get(role):
            with suppress(ProcessLookupError), device.stalled(pid):
                self.stop()

    def give_up_on(self, command):
        """The daemon stalls just after it has told the client its clock."""
        pid = self.served.process.pid
        with hilctl.Client(self.served.address, timeout=0.2) as client:
            with suppress(hilctl.Unreachable):
                told = client.status()
                client.status = lambda: told
            with device.stalled(pid), pytest.raises(hilctl.Unreachable):
                wait_for(lambda: device.is_suspended(pid))
                getattr(client, command)()


@pytest.mark.system
def test_random_commands_between_random_faults():
    tally = Counter()
    options = settings(
        max_examples=2, stateful_step_count=200, phases=[Phase.generate], derandomize=False
    )
    for number in itertools.count():
        run_state_machine_as_test(seed(number)(lambda: Chaos(tally)), settings=options)
        print(dict(sorted(tally.items())))
        if tally["steps"] >= STEPS:
            break
    assert tally["shots"] and tally["checks with the power on"]
