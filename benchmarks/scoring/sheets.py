"""Contact sheets of learned inputs, for what no figure shows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scoring.fitness import LearnedInput

ROWS, COLUMNS = 4, 3
WIDTH, ROW_HEIGHT, DPI = 16, 3, 100
KEY = (
    "The last trial's input, over seconds. Black dashes: the ideal input. Red dots: the limits. "
    "Circles: the input before the trial."
)


@dataclass(frozen=True)
class Panel:
    title: str
    learned: LearnedInput
    ts: float
    limits: Mapping[str, Any]


def write_sheets(panels: Sequence[Panel], folder: Path, stem: str) -> None:
    """As stem-1.png, stem-2.png and so on."""
    folder.mkdir(parents=True, exist_ok=True)
    for number, first in enumerate(range(0, len(panels), ROWS * COLUMNS), 1):
        path = folder / f"{stem}-{number}.png"
        _sheet(panels[first : first + ROWS * COLUMNS]).savefig(path, dpi=DPI)
        print(f"Wrote {path}", flush=True)


def _sheet(panels: Sequence[Panel]) -> Figure:
    rows = -(-len(panels) // COLUMNS)
    figure = Figure(figsize=(WIDTH, ROW_HEIGHT * rows + 0.4), layout="constrained")
    figure.suptitle(KEY)
    for place, panel in enumerate(panels, 1):
        _draw(figure.add_subplot(rows, COLUMNS, place), panel)
    return figure


def _draw(axes: Axes, panel: Panel) -> None:
    learned = panel.learned
    t = np.arange(len(learned.u)) * panel.ts
    for line, before in zip(axes.plot(t, learned.u, linewidth=1.2), learned.before, strict=True):
        axes.plot(0, before, "o", color=line.get_color(), fillstyle="none")
    if learned.ideal is not None:
        axes.plot(t, learned.ideal, "k--", linewidth=0.8)
    limits = {
        key: np.unique(panel.limits[key]) for key in ("u_min", "u_max") if key in panel.limits
    }
    # A limit that is far away would flatten the input, so the label alone gives it.
    low, high = axes.get_ylim()
    near = (high - low) / 2
    for level in (level for levels in limits.values() for level in levels):
        if low - near <= level <= high + near:
            axes.axhline(level, color="red", linestyle=":")
    named = [f"{key} {'/'.join(f'{x:g}' for x in levels)}" for key, levels in limits.items()]
    axes.set_ylabel(", ".join(named))
    figures = ", ".join(f"{name} {value:.3g}" for name, value in learned.figures().items())
    axes.set_title(f"{panel.title}\n{figures}", fontsize=11)
    axes.grid(alpha=0.3)
