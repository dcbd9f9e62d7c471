"""A third party's plant: a heated block. Put your instrument's calls where the block is."""

from dataclasses import dataclass
from threading import Event
from typing import ClassVar

import hilctl


@dataclass
class Heater:
    """A heated block, from watts to kelvins above the room."""

    hardware: ClassVar[bool] = False  # True for a real one: the operator then has to arm it

    # Each field is a key of [plant].
    capacity: float = 20.0
    loss: float = 0.5

    def open(self, setup: hilctl.Setup) -> None:
        self._ts = setup.ts
        self.make_safe()

    def run(self, trial: int, u: hilctl.Signal, stop: Event) -> hilctl.Measurement:
        temperature, measured = 0.0, []
        for watts in u[:, 0]:
            if stop.is_set():
                raise hilctl.Aborted("the trial was stopped.")
            measured.append(temperature)
            self._power = watts
            temperature += self._ts * (self._power - self.loss * temperature) / self.capacity
        self.make_safe()
        return hilctl.Measurement(measured)

    def make_safe(self) -> None:
        self._power = 0.0

    def close(self) -> None:
        pass
