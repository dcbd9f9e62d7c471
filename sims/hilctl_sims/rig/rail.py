"""The head on its rail, one millisecond at a time: the truth model, an encoder and a switch."""

import math

import numpy as np

import hilctl
from hilctl_sims import printhead as truth

ENCODER_STEP = 50e-6
# Assumed, in metres from home: the 0.3 m rail's end stops, its switch, and the head at power-up.
END_STOPS = (-0.010, 0.290)
SWITCH = -0.007
START = 0.012
# Assumed too. The truth model has no friction, but an unpowered head does stop.
_COASTING = math.exp(-truth.TS / 0.01)


class Rail:
    def __init__(
        self, seed: int = 0, noise: float = truth.VOLTAGE_NOISE, step: float = ENCODER_STEP
    ) -> None:
        # Without one integrator, the output is the distance moved in a sample.
        speed = hilctl.LinearModel.from_zpk(truth.ZEROS, truth.POLES[1:], truth.GAIN, ts=truth.TS)
        self._a, self._b, self._c = speed.a, speed.b[:, 0], speed.c[0]
        self._x = np.zeros(speed.states)
        self._rng, self._noise, self._step = np.random.default_rng(seed), noise, step
        self.position = START
        self.jammed = False

    @property
    def counter(self) -> int:
        return round(self.position / self._step) % 2**16

    @property
    def next_counts(self) -> int:
        """Where the encoder will be after this period, which its voltage can no longer change."""
        return round(min(max(self._free, END_STOPS[0]), END_STOPS[1]) / self._step)

    @property
    def _free(self) -> float:
        return self.position + (0.0 if self.jammed else float(self._c @ self._x))

    @property
    def at_switch(self) -> bool:
        return self.position <= SWITCH

    def advance(self, millivolts: float | None) -> None:
        """None is no power."""
        free = self._free
        self.position = min(max(free, END_STOPS[0]), END_STOPS[1])
        if self.jammed or self.position != free:
            self._x[:] = 0.0
        elif millivolts is None:
            self._x *= _COASTING
        else:
            volts = millivolts / 1000 + self._rng.normal(0, self._noise)
            self._x = self._a @ self._x + self._b * volts
