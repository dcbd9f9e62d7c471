"""The text that halstreamer reads and halsampler prints, in the machine's units."""

from dataclasses import dataclass

import numpy as np

from hilctl import PlantError, Signal
from hilctl.plugin import Array

# Rows with the drive off, at each end. The first let pid's differences settle, and of the last,
# one may stay behind in the FIFO.
IDLE = 8
_PRINTED = 1e-6  # halsampler prints six decimals


def line(number: int, drives: bool, controls: bool, values: list[float]) -> str:
    """halstreamer skips a line that has commas."""
    return f"{number} {int(drives)} {int(controls)} {' '.join(map(repr, values))}\n"


@dataclass(frozen=True)
class Rows:
    """What is played with the drive on, (rows, axes). The rows are numbered from `first`."""

    first: int
    command: Signal
    feedforward: Signal
    # The row in which the pids are disabled, which clears their integrators.
    clears: int | None = None

    def __len__(self) -> int:
        return len(self.command)

    def text(self, start: int, stop: int) -> str:
        """The lines from `start` to `stop`, which may reach into the idle rows at either end."""
        lines = []
        for k in range(max(start, -IDLE), min(stop, len(self) + IDLE)):
            nearest = min(max(k, 0), len(self) - 1)
            drives = k == nearest
            pairs = np.column_stack([self.command[nearest], drives * self.feedforward[nearest]])
            controls = drives and k != self.clears
            lines.append(line(self.first + k, drives, controls, pairs.ravel().tolist()))
        return "".join(lines)


class Recording:
    """It takes only the rows that were sent, each once and in order."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._values = np.zeros((*rows.command.shape, 4))
        self._last_tag = 0
        self.count = 0

    @property
    def feedback(self) -> Signal:
        return self._values[: self.count, :, 2]

    @property
    def output(self) -> Signal:
        return self._values[: self.count, :, 3]

    def add(self, lines: list[str]) -> None:
        for text in lines:
            # halsampler says this at its start too, so only the numbers show a gap.
            if text != "overrun":
                self._take(*self._parse(text))

    def check(self) -> None:
        """That HAL played what was sent."""
        sent = np.stack([self._rows.command, self._rows.feedforward], axis=-1)
        is_right = np.abs(self._values[..., :2] - sent) <= _PRINTED
        if not is_right.all():
            row = int(np.argmin(is_right.all(axis=(1, 2))))
            raise PlantError(
                f"HAL played another command or feedforward in row {row} than was sent."
            )

    def _parse(self, text: str) -> tuple[int, int, Array]:
        try:
            tag, number, *values = text.split()
            return int(tag), int(number), np.array(values, float).reshape(self._values.shape[1:])
        except ValueError:
            raise PlantError(f"halsampler printed no row of this machine: {text[:200]}") from None

    def _take(self, tag: int, number: int, values: Array) -> None:
        k = number - self._rows.first
        is_ours = 0 <= k < len(self._rows)
        if not is_ours and not self.count:
            return  # an earlier trial left it in the FIFO
        is_next = not self.count or (tag - self._last_tag) % 2**32 == 1
        if not is_ours or k != self.count or not is_next:
            raise PlantError(
                f"the recording lost a row: row {self.count} was due, and row {k} came. "
                "The computer may be too busy."
            )
        self._values[k] = values
        self._last_tag = tag
        self.count += 1
