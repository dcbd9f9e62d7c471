"""Recorded shots, grouped by pulse and split into training and validation."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import hilctl
from hilctl.plugin import Array, located, measure_pulse, read_columns

SIGNALS = ("h", "flow", "volume", "droplet_volume")


@dataclass(frozen=True)
class Shots:
    """Shots of one pulse, from its rising edge. Each signal has a row for each shot."""

    height: float
    width: float
    ts: float
    h: Array
    flow: Array
    volume: Array
    droplet_volume: Array

    def voltage(self, low: float, step: float | None = None) -> Array:
        step = step or self.ts
        samples = np.arange(round(self.h.shape[1] * self.ts / step))
        covered = np.clip(self.width / step - samples, 0, 1)
        return low + (self.height - low) * covered

    def stage(self, depth: float) -> Array:
        """For each shot, the samples at which the tip goes below `depth`, and is back for good."""
        below = self.h < depth
        if not below.any(axis=1).all() or below[:, -1].any():
            raise hilctl.InputError(
                f"a shot of {self.height:g} V and {1e3 * self.width:g} ms does not show a whole "
                f"ejection: its h never passes {depth:.3g} m, or never returns."
            )
        return np.column_stack(
            [below.argmax(axis=1), below.shape[1] - below[:, ::-1].argmax(axis=1)]
        )


def load_shots(paths: Iterable[str | Path], low: float) -> tuple[list[Shots], list[Shots]]:
    """Of each pulse's shots, the first, third, … are for training, and the others held apart."""
    groups: dict[tuple[float, float], list[Array]] = {}
    ts = None
    for path in map(Path, paths):
        for height, width, t, signals in _run(path, low) if path.is_dir() else _table(path):
            ts = ts or float(f"{np.median(np.diff(t)):.4g}")
            grid = ts * np.arange(round(t[-1] / ts) + 1)
            record = np.array([np.interp(grid, t, signals[name]) for name in SIGNALS])
            groups.setdefault((round(height, 1), round(width, 6)), []).append(record)
    groups = {pulse: records for pulse, records in groups.items() if len(records) > 1}
    if ts is None or len({height for height, _ in groups}) < 2:
        raise hilctl.InputError(
            "it needs pulses of two heights or more, each recorded at least twice. "
            "Record them with --law repeat."
        )
    samples = min(record.shape[1] for records in groups.values() for record in records)
    training, validation = (
        [
            Shots(*pulse, ts, *np.stack([r[:, :samples] for r in records[half::2]], axis=1))
            for pulse, records in sorted(groups.items())
        ]
        for half in (0, 1)
    )
    return training, validation


_Record = tuple[float, float, Array, dict[str, Array]]


def _run(path: Path, low: float) -> Iterator[_Record]:
    with hilctl.Results(path) as results:
        for trial in range(results.trials):
            signals = results.signals(trial)
            pulse = measure_pulse(signals["u"], low, results.ts)
            if pulse is None or not signals.keys() >= set(SIGNALS):
                raise hilctl.InputError(
                    f"{path}: trial {trial} is not one e-jet pulse from {low:g} V."
                )
            t = results.ts * (np.arange(len(signals["u"])) - np.argmax(signals["u"] > low))
            yield *pulse, t, {name: signals[name][:, 0] for name in SIGNALS}


def _table(path: Path) -> Iterator[_Record]:
    with located(path):
        if not (pulse := re.search(r"(\d+\.?\d*)V[ _-]*(\d+\.?\d*)ms", path.name, re.IGNORECASE)):
            raise hilctl.InputError("its name must give the pulse, as in shot3_1300V_2.0ms.csv.")
    t, signals = read_columns(path, SIGNALS)
    if t is None:
        raise hilctl.InputError(f"{path} has no time column.")
    yield float(pulse[1]), float(pulse[2]) / 1000, t, signals
