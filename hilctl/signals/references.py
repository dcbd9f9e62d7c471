"""Reference generators."""

from dataclasses import dataclass, field

import numpy as np

from hilctl.errors import InputError
from hilctl.settings import NonNegative, PerChannel, Positive
from hilctl.signals.signal import Array, Signal, check_length


def smooth_step(t: Array, start: float, duration: float) -> Array:
    """The minimum-jerk move from 0 to 1."""
    s = np.clip((t - start) / duration, 0.0, 1.0)
    return s**3 * (10 - 15 * s + 6 * s**2)


@dataclass(frozen=True)
class Move:
    start: NonNegative
    duration: Positive
    distance: PerChannel


@dataclass(frozen=True)
class Moves:
    """A sum of minimum-jerk moves, from rest at `initial`."""

    duration: Positive
    moves: list[Move] = field(default_factory=list)
    initial: PerChannel = 0.0

    def sample(self, ts: float) -> Signal:
        t = _times(self.duration, ts)
        initial, *distances = _channels(self.initial, *(move.distance for move in self.moves))
        signal = np.tile(initial, (len(t), 1))
        for move, distance in zip(self.moves, distances, strict=True):
            signal += distance * smooth_step(t, move.start, move.duration)
        return signal


@dataclass(frozen=True)
class Sine:
    """`initial` until `start`, then a sine about it."""

    duration: Positive
    amplitude: PerChannel
    frequency: Positive
    start: NonNegative = 0.0
    initial: PerChannel = 0.0

    def sample(self, ts: float) -> Signal:
        elapsed = np.maximum(_times(self.duration, ts) - self.start, 0.0)
        initial, amplitude = _channels(self.initial, self.amplitude)
        return initial + amplitude * np.sin(2 * np.pi * self.frequency * elapsed)


@dataclass(frozen=True)
class Constant:
    duration: Positive
    value: PerChannel

    def sample(self, ts: float) -> Signal:
        return Moves(self.duration, initial=self.value).sample(ts)


GENERATORS: dict[str, type[Moves | Sine | Constant]] = {
    "moves": Moves,
    "sine": Sine,
    "constant": Constant,
}


def _times(duration: float, ts: float) -> Array:
    """A column of sample times, with both ends."""
    samples = np.floor(duration / ts + 1e-6) + 1
    check_length(samples, "it")
    return np.arange(samples)[:, None] * ts


def _channels(*values: PerChannel) -> tuple[Array, ...]:
    try:
        return np.broadcast_arrays(*(np.atleast_1d(np.array(v, dtype=float)) for v in values))
    except ValueError:
        raise InputError("its lists must all have one number for each channel.") from None
