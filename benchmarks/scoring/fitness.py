"""Whether an input is fit to play: its peak, its roughness and its two ends."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from machines.linear import Array
from machines.machine import rms

FIGURES = ("last peak", "rough", "jump", "end")
LEGEND = """
The last trial's input is scored too: the median of the seeds, and the worst.

last peak  its largest departure from the input before the trial, in the input's units
rough      the RMS of its differences, over the ideal input's; with no ideal, over its peak
jump       its first sample's jump from the input before the trial, over its peak
end        its last tenth's largest departure from the ideal input, over its peak; with no ideal,
           the departure from that tenth's median
"""


@dataclass(frozen=True)
class LearnedInput:
    u: Array
    # Each channel's input before the trial.
    before: Array
    ideal: Array | None = None

    def figures(self) -> dict[str, float]:
        """All channels count together, so they should share a unit."""
        peak = _largest(self.u - self.before)
        tail = last_tenth(self.u)
        if self.ideal is None:
            smooth, goal = peak, np.median(tail, axis=0)
        else:
            smooth, goal = _roughness(self.ideal), last_tenth(self.ideal)
        return {
            "last peak": peak,
            "rough": _share(_roughness(self.u), smooth),
            "jump": _share(_largest(self.u[0] - self.before), peak),
            "end": _share(_largest(tail - goal), peak),
        }


def last_tenth(u: Array) -> Array:
    return u[-max(len(u) // 10, 1) :]


def summary(inputs: Sequence[LearnedInput]) -> str:
    """Each figure's median over the seeds, and its worst."""
    rows, parts = [each.figures() for each in inputs], []
    for figure in FIGURES:
        values = [row[figure] for row in rows]
        shown = f"{np.median(values):.3g} ({max(values):.3g})"
        parts.append(f"{figure} {shown:<17}")
    return " ".join(parts)


def _largest(values: Array) -> float:
    return float(np.abs(values).max())


def _roughness(u: Array) -> float:
    return rms(np.diff(u, axis=0))


def _share(part: float, whole: float) -> float:
    """Even of an input that never moved."""
    if not whole:
        return np.inf if part else 0.0
    return part / whole
