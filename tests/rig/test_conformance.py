"""What docs/serial-protocol.md promises, of the emulator and of the C core alike."""

import struct

import numpy as np
import pytest

from hilctl_drivers.printhead import wire
from hilctl_drivers.printhead.wire import Command, Fault, Outcome, State
from hilctl_sims import printhead as truth
from hilctl_sims.rig.rail import END_STOPS, Rail
from rigs import either_firmware, settings

pytestmark = either_firmware


class Host:
    """Speaks to a firmware directly, and owns its clock."""

    def __init__(self, firmware, rail=None, **changes):
        self.device, self.rail, self.motor = firmware(), rail or Rail(), None
        assert self.call(Command.CONFIGURE, settings(**changes), tag=0).state == State.IDLE

    def call(self, command, body=b"", tag=1):
        answer = self.device.receive(wire.frame(wire.REQUEST.pack(command, 77, tag) + body))
        [message] = wire.Deframer().feed(answer)
        reply = wire.Reply.parse(message)
        assert (reply.command, reply.sequence) == (command, 77)
        return reply

    def exchange(self, first=0, samples=(), wanted=0, count=0, tag=1):
        body = wire.EXCHANGE.pack(first, wanted, count)
        return self.call(Command.EXCHANGE, body + np.array([*samples], wire.SAMPLE).tobytes(), tag)

    def ticks(self, count):
        for _ in range(count):
            self.motor = self.device.tick(self.rail.counter, self.rail.at_switch)
            self.rail.advance(self.motor)

    def until_not(self, *states):
        while (reply := self.exchange()).state in states:
            self.ticks(10)
        return reply

    def home(self, length=1000):
        self.ticks(1)
        self.call(Command.PREPARE, struct.pack("<I", length))
        return self.until_not(State.SEEKING, State.RETURNING)

    def play(self, reference, millivolts=0):
        assert self.home(len(reference)).state == State.READY
        samples = [*zip(reference, np.broadcast_to(millivolts, len(reference)), strict=True)]
        results, reply = b"", self.exchange(0, samples[:16])
        self.call(Command.START)
        while reply.state != State.FAULT and len(results) < 4 * len(samples):
            self.ticks(8)
            sent, have = reply.received, len(results) // 4
            reply = self.exchange(sent, samples[sent : min(sent + 16, have + 512)])
            results += self.exchange(wanted=have, count=reply.played - have).body
        return np.frombuffer(results, wire.RESULT), reply


def test_the_documented_bytes(firmware):
    answer = firmware().receive(bytes.fromhex("00 03 01 07 01 01 05 14 e6 95 66 00"))
    assert answer == bytes.fromhex(
        "00 03 81 07" + " 01" * 13 + " 02 01 03 e8 03 08 02 c0 5d 0b 0f 5d b5 00"
    )


@pytest.mark.parametrize("start", [0.25, 0.0, -0.009])
def test_homing_ends_at_one_place_from_anywhere(firmware, start):
    host = Host(firmware)
    host.rail.position = start
    assert host.home().state == State.READY
    assert abs(host.rail.position) < 2e-4


def test_homing_gives_up_without_a_switch(firmware):
    class BrokenWire(Rail):
        at_switch = True

    host = Host(firmware, BrokenWire())
    assert host.home().fault == Fault.NO_SWITCH and host.motor is None


def test_the_controller_is_the_truth_models_and_the_counts_wrap(firmware):
    step = 1e-7
    host = Host(firmware, Rail(noise=0.0, step=step), encoder_step=step, home_tolerance=2e-5)
    r = 0.28 * np.sin(np.pi * np.arange(1000) / 1000)[:, None] ** 4
    u = np.rint(200 * np.sin(np.arange(1000) / 50))[:, None]
    results, _ = host.play(r[:, 0], u[:, 0])
    position = step * np.cumsum(np.diff(results["counts"], prepend=np.uint16(0)).view(np.int16))
    expected = truth.simulate(r, u / 1000, np.random.default_rng(), 0.0, 0.0)[1][:, 0]
    assert np.abs(r[:, 0] - expected).max() > 0.002  # so both gains are used
    assert np.abs(position - expected).max() < 5e-5
    assert host.until_not(State.SETTLING).state == State.IDLE and host.motor is None


def test_the_voltage_saturates(firmware):
    results, _ = Host(firmware, voltage_limit=0.5).play(np.zeros(20), 2000)
    assert set(results["millivolts"][:3]) == {500}


@pytest.mark.parametrize(
    ("reference", "fault"),
    [
        (np.linspace(0, -0.03, 1000), Fault.TRAVEL),
        (np.linspace(0, 0.3, 6000), Fault.TRAVEL),
        (np.r_[0, 0, np.full(50, 0.02)], Fault.FOLLOWING),
        (np.r_[0, 0, np.nan, 0], Fault.FOLLOWING),
    ],
)
def test_a_protection_cuts_the_motor_and_latches(firmware, reference, fault):
    host = Host(firmware)
    assert host.play(reference)[1].fault == fault and host.motor is None
    host.ticks(100)
    assert END_STOPS[0] < host.rail.position < END_STOPS[1]
    host.call(Command.ABORT)
    assert host.call(Command.PREPARE, struct.pack("<I", 5), tag=2).outcome == Outcome.WRONG_STATE
    assert host.call(Command.CONFIGURE, settings()).state == State.IDLE


def test_an_underrun_ends_the_trial(firmware):
    host = Host(firmware)
    host.home()
    host.exchange(0, [(0, 0)] * 10)
    host.call(Command.START)
    host.ticks(11)
    assert host.exchange()[4:8] == (State.FAULT, Fault.UNDERRUN, 10, 10) and host.motor is None


def test_the_dead_man_timer_heeds_only_sound_frames_of_the_trials_host(firmware):
    host = Host(firmware)
    host.home()
    host.ticks(150)
    host.device.receive(b"\x05noise\0")
    host.call(Command.HELLO, tag=0)
    host.ticks(50)
    assert host.motor is not None
    host.ticks(1)
    assert host.motor is None and host.exchange().fault == Fault.SILENT_HOST


def test_after_abort_no_repeated_command_moves_the_head(firmware):
    host = Host(firmware)
    host.home()
    assert host.call(Command.ABORT, tag=0).state == State.IDLE
    host.call(Command.PREPARE, struct.pack("<I", 1000))
    assert host.call(Command.START).outcome == Outcome.WRONG_STATE
    host.ticks(1)
    assert host.motor is None


def test_samples_are_taken_in_order_once_and_while_there_is_room(firmware):
    host, batch = Host(firmware), [(0, 0)] * 16
    host.home()
    assert [host.exchange(first, batch).received for first in (0, 0, 17, 8)] == [16, 16, 16, 24]
    assert [host.exchange(first, batch).received for first in range(24, 600, 16)][-1] == 512


def test_what_is_wrong_is_refused(firmware):
    host = Host(firmware)
    for changes in [{"kd": np.nan}, {"voltage_limit": 25}, {"travel_max": 0}, {"home_speed": 0}]:
        assert host.call(Command.CONFIGURE, settings(**changes)).outcome == Outcome.BAD_VALUE
    assert host.call(Command.CONFIGURE, b"short").outcome == Outcome.MALFORMED
    assert host.call(99).outcome == Outcome.MALFORMED
    assert host.call(Command.START).outcome == Outcome.WRONG_TAG
    host.home()
    assert host.call(Command.CONFIGURE, settings()).outcome == Outcome.WRONG_STATE
    assert host.exchange(count=1).outcome == Outcome.BAD_VALUE
    assert host.exchange(tag=2).outcome == Outcome.WRONG_TAG
