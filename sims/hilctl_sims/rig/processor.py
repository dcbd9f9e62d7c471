"""What the Mega's 16 MHz cost a firmware: bytes that wait while it answers, and missed edges."""

from dataclasses import dataclass

from hilctl_drivers.printhead import wire
from hilctl_sims.rig.device import Firmware
from hilctl_sims.rig.motion import PERIOD

# For each byte of a request and its reply, mostly their CRCs. Fitted to the simulated board.
_PERIODS_A_BYTE = 0.021


@dataclass(frozen=True)
class Capacity:
    receive_buffer: int = 256
    count_rate: float = 80_000.0  # see benchmarks/encoder_rate.py


class Processor:
    def __init__(self, firmware: Firmware, capacity: Capacity) -> None:
        self._firmware, self._capacity = firmware, capacity
        self._waiting, self._reply = bytearray(), b""
        self._busy, self._frame_length = 0, 0
        self._counter: int | None = None
        self._counted = 0
        self.lost_bytes = 0

    @property
    def busy(self) -> bool:
        return bool(self._waiting or self._reply)

    def receive(self, data: bytes) -> bytes:
        """Take one period's bytes from the host, and return the replies that are ready."""
        room = self._capacity.receive_buffer - 1 - len(self._waiting)
        self._waiting += data[:room]
        self.lost_bytes += len(data[room:])
        self._busy, ready = max(self._busy - 1, 0), b""
        while not self._busy and self.busy:
            ready += self._reply
            length = self._waiting.find(0) + 1 or len(self._waiting)
            self._reply = self._firmware.receive(bytes(self._waiting[:length]))
            del self._waiting[:length]
            self._frame_length += length
            if self._reply:
                self._busy = round(_PERIODS_A_BYTE * (self._frame_length + len(self._reply)))
            if self._reply or self._frame_length > wire.MAX_MESSAGE:
                self._frame_length = 0
        return ready

    def tick(self, counter: int, at_switch: bool) -> int | None:
        moved = 0 if self._counter is None else (counter - self._counter + 2**15) % 2**16 - 2**15
        most = self._capacity.count_rate * PERIOD
        self._counter = counter
        self._counted += int(min(max(moved, -most), most))
        return self._firmware.tick(self._counted % 2**16, at_switch)
