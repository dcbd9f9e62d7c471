"""What hilctl asks of a machine, and how it finds the plugins that provide one."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from threading import Event
from typing import ClassVar, Protocol

from numpy.typing import ArrayLike

from hilctl.errors import HilctlError, PlantError, describe
from hilctl.signals.signal import Signal
from hilctl.task.limits import Limits

MANUAL = "manual"


@dataclass(frozen=True)
class Setup:
    """What stays the same from trial to trial, at the plant's rate."""

    ts: float
    reference: Signal
    inputs: int
    limits: Limits
    seed: int
    # In a periodic task, the samples of one period. The reference holds several.
    period: int | None = None
    _listener: Callable[[str, float | None], None] | None = field(
        default=None, compare=False, repr=False, kw_only=True
    )

    def report(self, phase: str, fraction: float | None = None) -> None:
        """During a trial, tell the operator its phase, such as "homing", and how much of that
        phase is done. It never waits, so it may be called for every sample."""
        if self._listener:
            share = math.nan if fraction is None else float(fraction)
            words = "".join(c if c.isprintable() else " " for c in str(phase))
            self._listener(words, None if math.isnan(share) else min(max(share, 0.0), 1.0))


@dataclass(frozen=True)
class Measurement:
    """The output, further signals to store beside it, remarks, and PNG images by caption."""

    y: ArrayLike
    signals: Mapping[str, ArrayLike] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    images: Mapping[str, bytes] = field(default_factory=dict)


class Plant(Protocol):
    """A dataclass whose fields are the keys of its `[plant]` table. Making one opens nothing."""

    # Whether it moves or fires anything. If so, the operator has to arm it.
    hardware: ClassVar[bool]

    def open(self, setup: Setup) -> None:
        """Connect, and leave the machine safe."""

    def run(self, trial: int, u: Signal, stop: Event) -> Measurement:
        """Apply u once. Look at `stop` every few milliseconds, and raise Aborted when it is set."""

    def make_safe(self) -> None:
        """Cut the power to whatever moves or fires. It may be called at any time after `open`."""

    def close(self) -> None:
        """Release the connection."""


@dataclass(frozen=True)
class Traits:
    """What a plant's optional members say of it. docs/plugins.md describes them."""

    trial_seconds: float | None
    confirms_safe: bool
    confirms_on_open: bool
    switches_off: bool

    @classmethod
    def of(cls, plant: Plant, setup: Setup) -> "Traits":
        seconds = setup.limits.trial_seconds
        if seconds is None and callable(method := getattr(plant, "trial_seconds", None)):
            with blaming_plant():
                seconds = None if (given := method(setup)) is None else float(given)
            if seconds is not None and not seconds > 0:
                raise PlantError(f"the plant's trial_seconds is {seconds:g}, which is no deadline.")
        confirms_safe = bool(getattr(plant, "confirms_safe", True))
        confirms_on_open = bool(getattr(plant, "confirms_on_open", False))
        return cls(seconds, confirms_safe, confirms_on_open, switches_off(plant))


NO_DEADLINE = (
    "A trial has no deadline, so a plant that hangs stays on until someone stops it. "
    "Set limits.trial_seconds."
)
CANNOT_SWITCH_OFF = (
    "hilctl cannot switch the machine off, so it may stay on after a stop, a fault or the last "
    "trial. Switch it off yourself. A command can do that with plant.safe, and a class with "
    "make_safe."
)


def switches_off(plant: Plant) -> bool:
    """A script or a function can be ended, which alone cuts no power."""
    return not plant.hardware or getattr(plant, "_switches_off", True)


def hazard(plant: Plant) -> str:
    return str(getattr(plant, "hazard", "the machine"))


def overdue(trial: int, seconds: float | None) -> PlantError:
    return PlantError(
        f"trial {trial} did not end within its deadline of {seconds:.3g} s. "
        "If it rightly takes longer, raise limits.trial_seconds."
    )


@contextmanager
def connected(plant: Plant, setup: Setup) -> Iterator[Plant]:
    """An open plant, which is made safe and closed however the block ends."""
    with blaming_plant():
        plant.open(setup)
    try:
        yield plant
    finally:
        with blaming_plant():
            try:
                plant.make_safe()
            finally:
                plant.close()


@contextmanager
def blaming_plant() -> Iterator[None]:
    """Whatever a plugin raises reaches the operator as the plant's failure."""
    try:
        yield
    except HilctlError:
        raise
    except Exception as error:
        raise PlantError(f"the plant failed: {describe(error)}") from error


@cache
def installed(group: str) -> dict[str, EntryPoint]:
    """The entry points in `hilctl.plants` or `hilctl.experiments`."""
    return {entry.name: entry for entry in entry_points(group=f"hilctl.{group}")}
