"""One trial on the rig: samples stream into its ring buffer while results stream out."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hilctl import PlantError
from hilctl_drivers.printhead import wire
from hilctl_drivers.printhead.link import RESEND_SECONDS, SILENCE_SECONDS, Link
from hilctl_drivers.printhead.wire import Command, Fault, Outcome, Reply, State

_BATCH = 16
# Requests in flight. With two, at most one piles up in the board's receive buffer while it answers
# the other. A third bridges a slow adapter or a busy computer, and holds an ABORT up 30 ms at most.
_WINDOW, _CATCH_UP_WINDOW = 2, 3
# A full request with its framing, and a quarter more for retransmission.
BYTES_PER_SAMPLE = 1.25 * (wire.SAMPLE.itemsize + 21 / _BATCH)

_PHASES: dict[int, str] = {
    State.SEEKING: "homing",
    State.RETURNING: "homing",
    State.RUNNING: "running",
    State.SETTLING: "settling",
}
_FAULTS: dict[int, str] = {
    Fault.SILENT_HOST: "it heard nothing from this computer for 200 ms",
    Fault.UNDERRUN: "it ran out of samples, as the link or this computer is too slow",
    Fault.TRAVEL: "the head left the range from plant.travel_min to plant.travel_max",
    Fault.FOLLOWING: "the head was over plant.following_limit from its reference. Is it jammed, "
    "or is the motor or the encoder reversed",
    Fault.NO_SWITCH: "it did not find the edge of the home switch",
    Fault.NO_REST: "the head did not come to rest, or not within plant.home_tolerance of home",
}


def checked(reply: Reply) -> Reply:
    if reply.state == State.FAULT:
        cause = _FAULTS.get(reply.fault, f"its fault is number {reply.fault}")
        where = f" at sample {reply.played}" if reply.played else ""
        raise PlantError(f"the rig cut the motor{where}: {cause}.")
    if reply.state == State.UNCONFIGURED:
        raise PlantError("the rig has restarted, and lost its settings and its home position.")
    if reply.outcome != Outcome.DONE:
        raise PlantError(
            f"the rig refused {Command(reply.command).name} with outcome {reply.outcome}, "
            f"in state {reply.state}."
        )
    return reply


class Stream:
    """Go-back-N on absolute sample numbers, so a frame that comes twice or late does no harm."""

    def __init__(self, link: Link, tag: int, samples: NDArray[Any], capacity: int) -> None:
        self._link, self._tag, self._samples, self._capacity = link, tag, samples, capacity
        self._results = np.zeros(len(samples), wire.RESULT)
        # Confirmed by the rig, and asked of it so far.
        self._received = self._played = self._collected = 0
        self._sent = self._asked = 0
        self._state: int = State.SEEKING
        # By sequence number: the results that a request asks for, and where its samples end.
        self._in_flight: dict[int, tuple[range, int]] = {}

    def run(self, seconds: float, report: Callable[[str, float | None], None]) -> NDArray[Any]:
        """Home, play the samples and return their results, all within `seconds`."""
        link, length = self._link, len(self._samples)
        deadline = time.monotonic() + seconds
        report(_PHASES[State.SEEKING], None)
        checked(link.call(Command.PREPARE, self._tag, length.to_bytes(4, "little")))
        heard = waiting_since = time.monotonic()
        while self._collected < length or self._state != State.IDLE:
            if self._state == State.READY and self._received == min(length, self._capacity):
                self._state = checked(link.call(Command.START, self._tag)).state
                self._go_back()
            while len(self._in_flight) < self._window:
                self._request()
            replies, now = link.receive(), time.monotonic()
            for reply in replies:
                if reply.sequence in self._in_flight and reply.command == Command.EXCHANGE:
                    self._accept(checked(reply))
                    heard = waiting_since = now
                    if phase := _PHASES.get(self._state):
                        report(phase, self._played / length if phase == "running" else None)
            if now - waiting_since > RESEND_SECONDS:
                self._go_back()
                waiting_since = now
            if now - heard > SILENCE_SECONDS:
                raise link.silence()
            if now > deadline:
                raise PlantError(f"the rig did not finish the trial within {seconds:.0f} s.")
        return self._results

    @property
    def _window(self) -> int:
        ahead = self._received - self._played
        behind = ahead < self._capacity / 2 and self._received < len(self._samples)
        return _CATCH_UP_WINDOW if behind else _WINDOW

    def _request(self) -> None:
        # Flow control: a slot is free once its result is here.
        end = min(self._sent + _BATCH, self._collected + self._capacity, len(self._samples))
        wanted = range(self._asked, min(self._asked + _BATCH, self._played))
        body = wire.EXCHANGE.pack(self._sent, wanted.start, len(wanted))
        body += self._samples[self._sent : end].tobytes()
        self._in_flight[self._link.send(Command.EXCHANGE, self._tag, body)] = wanted, end
        self._sent, self._asked = end, wanted.stop

    def _accept(self, reply: Reply) -> None:
        wanted, end = self._in_flight[reply.sequence]
        if reply.tag != self._tag or len(reply.body) != len(wanted) * wire.RESULT.itemsize:
            raise PlantError("the rig's reply does not fit the request.")
        if reply.state == State.IDLE and reply.played < len(self._samples):
            raise PlantError(f"the rig ended the trial early, at sample {reply.played}.")
        self._state, self._received, self._played = reply.state, reply.received, reply.played
        if wanted.start == self._collected:
            self._results[wanted.start : wanted.stop] = np.frombuffer(reply.body, wire.RESULT)
            self._collected = wanted.stop
        # Replies come in order, so an older request that is still open is lost.
        while (oldest := next(iter(self._in_flight))) != reply.sequence:
            del self._in_flight[oldest]
        del self._in_flight[oldest]
        if self._collected < wanted.stop or self._received < end:
            self._go_back()

    def _go_back(self) -> None:
        self._in_flight.clear()
        self._sent, self._asked = self._received, self._collected
