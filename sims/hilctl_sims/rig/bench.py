"""A firmware between a pty and the rail, with a clock, and with faults to inject."""

import random
import time
from collections.abc import Callable, Mapping
from threading import Event
from typing import Any, Literal, TypeAlias

from hilctl_drivers.printhead import wire
from hilctl_drivers.printhead.wire import Command, Reply, State
from hilctl_sims.pty import Port
from hilctl_sims.rig.cable import BAUD, Cable, Damage
from hilctl_sims.rig.device import Device, Firmware
from hilctl_sims.rig.motion import PERIOD
from hilctl_sims.rig.processor import Capacity, Processor
from hilctl_sims.rig.rail import Rail

Mishap: TypeAlias = Literal["unplug", "reboot", "jam", "trickle", "late"]

# The stock bootloader starts the sketch after this much silence, or after more once it has heard a
# byte. Both are measured on the simulated board.
BOOT_SECONDS, _BOOT_AFTER_A_BYTE = 0.83, 5.0
_BANNER = b"\r\nbootloader ready\r\n"
_STRIKES_AT = 100  # samples into its trial
_LASTS = 2.0  # seconds
_PATIENCE = 0.25  # seconds for which a fast clock waits for the host


class Bench:
    """`mishaps` is by trial, counting those that the device starts. `report` gets each event.

    A fast clock runs while bytes are on the cable, and otherwise waits a while for the host.
    """

    def __init__(
        self,
        rail: Rail,
        firmware: Callable[[], Firmware] = Device,
        *,
        fast: bool = False,
        boot_seconds: float = BOOT_SECONDS,
        capacity: Capacity | None = None,
        damage: Damage | None = None,
        mishaps: Mapping[int, Mishap] | None = None,
        seed: int = 0,
        report: Callable[[dict[str, Any]], object] = lambda event: None,
    ) -> None:
        self.rail, self.port = rail, Port(BAUD)
        self._firmware, self._fast, self._boot_seconds = firmware, fast, boot_seconds
        self._capacity = capacity or Capacity()
        self._mishaps, self._report = dict(mishaps or {}), report
        rng = random.Random(seed)
        self._down, self._up = Cable(damage or Damage(), rng), Cable(damage or Damage(), rng)
        self._requests, self._replies = wire.Deframer(), wire.Deframer()
        self._clock = self._heard_clock = 0
        self._heard = self._due = self._mishap_ends = 0.0
        self._opened = self._powered = self._running = False
        self._trial, self._held, self._held_in = -1, b"", 0
        self._mishap: Mishap | None = None
        self._booted: float | None = None  # when the boot under way will end
        self._reboot()

    def run(self, until: Event) -> None:
        try:
            while not until.is_set():
                self._wait()
                self._period()
        finally:
            self.port.close()

    def _wait(self) -> None:
        now = time.monotonic()
        if self._fast and now < self._heard + _PATIENCE:
            self._due = now
            busy = self._down.queue or self._up.queue or self._device.busy
            self._listen(0.0 if busy else self._heard + _PATIENCE - now)
            return
        # After a hiccup of this computer, the clock does not race to catch up.
        self._due = max(self._due + PERIOD, now - 0.01)
        time.sleep(max(self._due - now, 0.0))
        self._listen(0.0)

    def _listen(self, timeout: float) -> None:
        data = self.port.read(timeout)
        if data is None:
            self._heard = 0.0
        elif not self._opened:
            self._reboot()  # as on an Arduino, opening the port resets the board
        self._opened = data is not None
        if data and self._booted is None:
            self._heard = time.monotonic()
            self._down.put(data)
        elif data:
            self._booted = time.monotonic() + _BOOT_AFTER_A_BYTE

    def _period(self) -> None:
        self._clock += 1
        now = time.monotonic()
        if self._booted is not None and now >= self._booted:
            self._booted = None
            self.port.write(_BANNER)
        if self._mishap and now > self._mishap_ends:
            self._recover()
        data, lost = self._down.take(), self._device.lost_bytes
        self._watch_requests(data)
        replies = self._device.receive(data)
        if self._device.lost_bytes > lost:
            self._event("overflow")
        self._up.put(replies)
        self._watch_replies(replies)
        millivolts = self._device.tick(self.rail.counter, self.rail.at_switch)
        self.rail.advance(millivolts)
        if self._powered != (millivolts is not None):
            self._powered = not self._powered
            self._event("motor on" if self._powered else "motor off")
        data = self._up.take()
        self.port.write(b"U" * (self._clock % 5 == 0) if self._mishap == "trickle" else data)

    def _watch_requests(self, data: bytes) -> None:
        for message in self._requests.feed(data):
            self._heard_clock = self._clock
            if message[0] != Command.EXCHANGE and message[0] in list(Command):
                self._event(Command(message[0]).name.lower())

    def _watch_replies(self, data: bytes) -> None:
        for message in self._replies.feed(data):
            reply = Reply.parse(message)
            running = reply is not None and reply.state == State.RUNNING
            self._trial += running and not self._running
            self._running = running
            if reply and running and reply.played >= _STRIKES_AT:
                if self._held and self._trial > self._held_in:
                    self._up.put(self._held)
                    self._held = b""
                if self._trial in self._mishaps and reply.body:
                    self._strike(self._mishaps.pop(self._trial), message)

    def _strike(self, mishap: Mishap, reply: bytes) -> None:
        self._event(mishap)
        self._mishap, self._mishap_ends = mishap, time.monotonic() + _LASTS
        match mishap:
            case "unplug":
                self.port.unplug()
            case "reboot":
                self._reboot()
            case "jam":
                self.rail.jammed = True
            case "late":
                self._held, self._held_in = wire.frame(reply), self._trial

    def _recover(self) -> None:
        if self._mishap == "unplug":
            self.port.plug()
        self._mishap, self.rail.jammed = None, False
        self._event("recovered")

    def _reboot(self) -> None:
        self._device = Processor(self._firmware(), self._capacity)
        self._booted = time.monotonic() + self._boot_seconds if self._boot_seconds else None
        self._down.queue.clear()
        self._up.queue.clear()

    def _event(self, name: str) -> None:
        self._report(
            {
                "event": name,
                "clock_ms": self._clock,
                "silent_ms": self._clock - self._heard_clock,
                "position": self.rail.position,
                "monotonic": time.monotonic(),
            }
        )
