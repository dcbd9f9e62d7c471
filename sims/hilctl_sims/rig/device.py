"""The firmware's rig.c, in Python: the host's commands."""

import struct
from typing import Protocol

from hilctl_drivers.printhead import wire
from hilctl_drivers.printhead.wire import Command, Outcome, State
from hilctl_sims.rig.motion import CAPACITY, PERIOD, SUPPLY_MILLIVOLTS, Motion


class Firmware(Protocol):
    def receive(self, data: bytes) -> bytes:
        """Take bytes from the host, and return those that they cause."""

    def tick(self, counter: int, at_switch: bool) -> int | None:
        """The motor's millivolts for this period, or None for no power."""


class Device:
    def __init__(self) -> None:
        self._motion, self._deframer, self._tag = Motion(), wire.Deframer(), 0

    def receive(self, data: bytes) -> bytes:
        return b"".join(
            wire.frame(self._answer(message))
            for message in self._deframer.feed(data)
            if len(message) >= wire.REQUEST.size and not message[0] & wire.REPLY
        )

    def tick(self, counter: int, at_switch: bool) -> int | None:
        return self._motion.tick(counter, at_switch)

    def _answer(self, message: bytes) -> bytes:
        m, (command, sequence, tag) = self._motion, wire.REQUEST.unpack_from(message)
        result = self._obey(command, tag, message[wire.REQUEST.size :])
        outcome, body = (Outcome.DONE, result) if isinstance(result, bytes) else (result, b"")
        if tag == self._tag:
            m.silent = 0
        status = self._tag, outcome, m.state, m.fault, m.received, m.played
        return wire.STATUS.pack(command | wire.REPLY, sequence, *status) + body

    def _obey(self, command: int, tag: int, body: bytes) -> Outcome | bytes:
        m, ours = self._motion, 0 != tag == self._tag
        samples, spare = divmod(len(body) - wire.EXCHANGE.size, wire.SAMPLE.itemsize)
        match command:
            case Command.HELLO:
                return wire.HELLO.pack(
                    wire.VERSION, round(1e6 * PERIOD), CAPACITY, SUPPLY_MILLIVOLTS
                )
            case Command.CONFIGURE if len(body) == wire.SETTINGS.size:
                if m.powered:
                    return Outcome.WRONG_STATE
                sound = m.configure(wire.Settings(*wire.SETTINGS.unpack(body)))
                return Outcome.DONE if sound else Outcome.BAD_VALUE
            case Command.PREPARE if len(body) == 4:
                return self._prepare(tag, int.from_bytes(body, "little"))
            case Command.EXCHANGE if samples >= 0 and not spare:
                return self._exchange(body) if ours else Outcome.WRONG_TAG
            case Command.START if not ours:
                return Outcome.WRONG_TAG
            case Command.START:
                if m.state == State.READY:
                    m.state = State.RUNNING
                return Outcome.DONE if m.state == State.RUNNING or m.played else Outcome.WRONG_STATE
            case Command.ABORT:
                m.abort()
                return Outcome.DONE
        return Outcome.MALFORMED

    def _prepare(self, tag: int, length: int) -> Outcome:
        if not tag or not length:
            return Outcome.BAD_VALUE
        if tag != self._tag:
            if self._motion.state != State.IDLE:
                return Outcome.WRONG_STATE
            self._tag = tag
            self._motion.prepare(length)
        return Outcome.DONE

    def _exchange(self, body: bytes) -> Outcome | bytes:
        m, (start, first, count) = self._motion, wire.EXCHANGE.unpack_from(body)
        held = m.received - CAPACITY <= first <= m.played - count
        if count > wire.MAX_RESULTS or (count and not held):
            return Outcome.BAD_VALUE
        results = [struct.pack("<Hh", *m.ring[k % CAPACITY]) for k in range(first, first + count)]
        for k, sample in enumerate(struct.iter_unpack("<fh", body[wire.EXCHANGE.size :]), start):
            if k == m.received < min(m.length, m.played + CAPACITY):
                m.ring[k % CAPACITY] = sample
                m.received += 1
        return b"".join(results)
