"""One direction of a serial link: its speed, and what it does to frames."""

import random
from dataclasses import dataclass

BAUD = 115_200
_BYTES_PER_PERIOD = BAUD / 10 / 1000


@dataclass(frozen=True)
class Damage:
    """The share of frames that suffers each."""

    corrupt: float = 0.0
    drop: float = 0.0
    repeat: float = 0.0


class Cable:
    def __init__(self, damage: Damage, rng: random.Random) -> None:
        self._damage, self._rng = damage, rng
        self._partial, self._credit = b"", 0.0
        self.queue = bytearray()

    def put(self, data: bytes) -> None:
        *frames, self._partial = (self._partial + data).split(b"\0")
        for frame in filter(None, frames):
            self.queue += self._damaged(bytearray(b"\0" + frame + b"\0"))

    def take(self) -> bytes:
        """What arrives in one millisecond."""
        count, self._credit = divmod(self._credit + _BYTES_PER_PERIOD, 1)
        data = bytes(self.queue[: int(count)])
        del self.queue[: int(count)]
        return data

    def _damaged(self, frame: bytearray) -> bytearray:
        rng = self._rng
        if rng.random() < self._damage.corrupt:
            for _ in range(rng.choice([1, 1, 2, 8])):
                frame[rng.randrange(len(frame))] ^= rng.randrange(1, 256)
        return (
            frame * (rng.random() >= self._damage.drop) * (1 + (rng.random() < self._damage.repeat))
        )
