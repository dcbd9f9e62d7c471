"""The trial that a measurement should belong to."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from hilctl.plant.protocol import Setup
from hilctl.signals.signal import Signal

REMEMBERED = 5  # trials


@dataclass(frozen=True)
class Asked:
    """In a periodic task, each signal is one period."""

    u: Signal
    reference: Signal
    ts: float
    periodic: bool
    # The signals of the last few trials, by their numbers, the latest first.
    earlier: Mapping[int, Mapping[str, Signal]]
    # The output that the model expects. It is a computation, and so is asked for only in doubt.
    predict: Callable[[], Signal | None] = lambda: None


class Recent:
    """The last few trials, for a process that has no journal."""

    def __init__(self) -> None:
        self._signals: dict[int, Mapping[str, Signal]] = {}

    def add(self, trial: int, **signals: Signal) -> None:
        self._signals = {trial: signals, **self._before(trial)}

    def asked(self, trial: int, u: Signal, setup: Setup) -> Asked:
        """`u` is what the plant plays, with all its periods."""
        samples, periodic = setup.period or len(u), setup.period is not None
        reference = setup.reference[:samples]
        return Asked(u[-samples:], reference, setup.ts, periodic, self._before(trial))

    def _before(self, trial: int) -> dict[int, Mapping[str, Signal]]:
        return dict([item for item in self._signals.items() if item[0] < trial][:REMEMBERED])
