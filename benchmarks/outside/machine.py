"""What every machine offers. Signals are (samples, channels), and y[k] precedes u[k]."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from machines.linear import Array
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Machine:
    # What its user would write, for `Experiment.from_settings`.
    settings: dict[str, Any]
    # From an input and the trial's number: what is measured, and the same without the sensor.
    measure: Callable[[Array, int], Array]
    motion: Callable[[Array, int], Array]
    # For each output, the RMS of its sensor's noise and rounding.
    floor: Array
    # For each input, a size that is safe to test the machine with.
    probe: Array
    ideal_input: Array | None = None

    @property
    def ts(self) -> float:
        return float(self.settings["model"]["ts"])

    @property
    def reference(self) -> Array:
        return self.settings["reference"]

    @property
    def limits(self) -> dict[str, Any]:
        return self.settings.get("limits", {})

    @property
    def first_input(self) -> Array:
        """Its first sample is also the input before each trial."""
        held = np.zeros((len(self.reference), len(self.probe)))
        return self.settings.get("first_input", held + self.settings["model"].get("u0", 0.0))

    def errors(self, outputs: Array) -> Array:
        """The RMS errors of a stack of outputs, in floors, by trial and channel."""
        return np.sqrt(np.mean(np.square(self.reference - outputs), axis=-2)) / self.floor


def move(t: Array, start: float, duration: float) -> Array:
    """With minimum jerk, from 0 to 1."""
    s = np.clip((t - start) / duration, 0, 1)
    return s**3 * (10 - 15 * s + 6 * s * s)


def unmodelled(
    seed: int,
    simulate: Callable[[Array], ArrayLike],
    reference: Array,
    *,
    ts: float,
    probe: float | list[float],
    noise: float,
    limits: tuple[ArrayLike, ArrayLike],
    resolution: float = 0.0,
    first_input: Array | None = None,
    u0: float | None = None,
    ideal_input: Array | None = None,
) -> Machine:
    """A machine whose user has no model. Its sensor adds `noise`, and rounds to `resolution`."""
    rng = np.random.default_rng(seed)
    r = reference.reshape(len(reference), -1)
    last: dict[bytes, Array] = {}

    def motion(u: Array, trial: int) -> Array:
        key = u.tobytes()
        if key not in last:
            last.clear()
            last[key] = np.reshape(simulate(u), r.shape)
        return last[key]

    def measure(u: Array, trial: int) -> Array:
        y = motion(u, trial) + rng.normal(0, 1, r.shape) * noise
        return np.round(y / resolution) * resolution if resolution else y

    model = {"kind": "unknown", "ts": ts, "probe": probe, "inputs": np.size(probe)}
    if u0 is not None:
        model["u0"] = u0
    settings = {
        "model": model,
        "reference": r,
        "seed": seed,
        "limits": {"u_min": limits[0], "u_max": limits[1]},
    }
    if first_input is not None:
        settings["first_input"] = first_input.reshape(len(r), -1)
    floor = np.full(r.shape[1], np.hypot(noise, resolution / 12**0.5))
    return Machine(settings, measure, motion, floor, np.atleast_1d(probe), ideal_input)
