"""A command's measurement, which still has to pass the checks that `tell` makes.

They need the earlier trials, also those before a reset or a restart, so they are made by whoever
drives the plant. Until then the command's files are kept.
"""

import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hilctl.errors import PlantError
from hilctl.plant.asked import Asked
from hilctl.plant.plausibility import doubts, first_fault
from hilctl.plant.protocol import Measurement
from hilctl.signals.signal import Signal

# An input that has moved by this many of the output's smallest steps must show in the output.
_STEPS = 10
_LEAST_MOVE, _MOST_MOVE = 1e-6, 0.5  # of the input's peak


@dataclass(frozen=True, kw_only=True)
class Recording(Measurement):
    path: Path
    recorded: Signal | None
    is_guess: bool
    force: bool
    again: bool

    def accepted(self, trial: int, asked: Asked) -> Measurement:
        """The plain measurement. The files are deleted, unless it is refused."""
        y, notes = np.asarray(self.y, dtype=float), [*self.notes]
        found = doubts(asked, y, self.recorded, is_guess=self.is_guess)
        if (fault := first_fault(found)) and not self.force:
            advice = "if the measurement is right, set plant.force = true"
            raise self._refusal(trial, f"{_with_key(str(fault))}; or, {advice}.")
        notes += [doubt.note for doubt in found]
        for number, old in asked.earlier.items():
            if np.array_equal(old["y"], y[-len(asked.u) :]):
                same = f"this is the very measurement of trial {number}"
                if _must_differ(asked.u, old["u"], y) and not self.again:
                    raise self._refusal(
                        trial,
                        f"{same}, although the input is new. Check that plant.command applies "
                        "{input} and records anew; or, if the two truly are the same, set "
                        "plant.again = true.",
                    )
                notes.append(f"{same.capitalize()}.")
                break
        shutil.rmtree(self.path.parent, ignore_errors=True)
        return Measurement(y, notes=tuple(notes))

    def _refusal(self, trial: int, reason: str) -> PlantError:
        lines = [f"trial {trial}'s output is refused: {reason}", *self.notes]
        return PlantError("\n".join([*lines, f"The file is kept as {self.path}"]))


def _with_key(fault: str) -> str:
    keys = {"column": "plant.columns", "its unit": "plant.unit"}
    return next((f"{fault} ({key})" for end, key in keys.items() if fault.endswith(end)), fault)


def _must_differ(u: Signal, old: Signal, y: Signal) -> bool:
    """With no noise, an output repeats where friction holds it still, or its digits are few."""
    moving = [values for values in y.T if np.ptp(values)]
    if not moving:
        return False
    step = min(np.diff(np.unique(values)).min() / np.ptp(values) for values in moving)
    share = np.clip(_STEPS * step, _LEAST_MOVE, _MOST_MOVE)
    return bool(np.abs(u - old).max() > share * np.abs(u).max())
