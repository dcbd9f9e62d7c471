"""A report's plots, as SVG."""

import io
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hilctl.analysis.report.run import Digest
from hilctl.signals.display import spectral_density, thinned
from hilctl.signals.signal import Array, column_names
from hilctl.text import inert

_STYLE: Any = {
    "font.size": 9,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 4),
    "legend.frameon": False,
    "lines.linewidth": 1.0,
    "svg.hashsalt": "hilctl",
}
_POINTS = 1500
_CHANNELS = 4
_WELCH_SAMPLES = 4096


def style() -> Any:
    return matplotlib.rc_context(_STYLE)


def convergence(runs: Sequence[Digest]) -> bytes:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    axes, lines, names = figure.subplots(), [], []
    for index, run in enumerate(runs):
        errors = np.maximum([record.nrmse or 0.0 for record in run.history], 1e-17)
        marker = "o" if len(errors) <= 60 else ""
        lines += axes.semilogy(
            errors, marker=marker, markersize=4, color=f"C{index}", linewidth=1.5
        )
        names.append(inert(f"{run.name} ({run.law['kind']})"))  # SVG takes no control character
        if known := [(r.trial, r.repeating_nrmse) for r in run.history if r.repeating_nrmse]:
            lines += axes.plot(*zip(*known, strict=True), color=f"C{index}", linestyle="--")
            names.append("the part that repeats, estimated")
        if run.noise:
            lines.append(axes.axhline(run.noise, color=f"C{index}", linestyle=":"))
            names.append("its noise floor, estimated")
    axes.set(xlabel="trial", ylabel="NRMSE")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    for text in axes.legend(lines, names).get_texts():
        text.set_parse_math(False)
    return _svg(figure)


def signals(run: Digest, width: float) -> bytes:
    first = run.signals[run.shown[0]]
    panels = [
        (name, channel, title)
        for name in "yeu"
        for channel, title in enumerate(column_names(name, first[name].shape[1])[:_CHANNELS])
    ]
    figure = Figure(figsize=(width, 1.9 * len(panels) + 0.5), layout="constrained")
    column, points = figure.subplots(len(panels), sharex=True), run.settings.get("points", [])
    rows = np.rint(np.divide(points, run.ts)).astype(int)
    for axes, (name, channel, title) in zip(column, panels, strict=True):
        for trial, stored in run.signals.items():
            if name == "e" and points:
                axes.plot(points, stored[name][rows, channel], "o", **_look(run, trial))
            else:
                axes.plot(*_thinned(stored[name][:, channel], run.ts), **_look(run, trial))
        if name == "y" and points:
            axes.plot(points, first["r"][rows, channel], "kx", label="reference")
        elif name == "y":
            axes.plot(*_thinned(first["r"][:, channel], run.ts), "k--", label="reference")
        axes.set_ylabel({"y": "output", "e": "error", "u": "input"}[name] + f" {title}")
    column[-1].set_xlabel("time (s)")
    figure.legend(
        *column[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=7 if width > 7 else 4,
    )
    return _svg(figure)


def spectrum(run: Digest, width: float) -> bytes:
    figure = Figure(figsize=(width, 2.8), layout="constrained")
    axes = figure.subplots()
    for trial, stored in run.signals.items():
        f, density = spectral_density(stored["e"], run.ts, _WELCH_SAMPLES)
        axes.loglog(f, np.hypot.reduce(density, axis=1), **_look(run, trial))
    axes.set(xlabel="frequency (Hz)", ylabel="error per √Hz")
    return _svg(figure)


def locations(run: Digest, visited: Array, width: float) -> bytes:
    figure = Figure(figsize=(width, 0.9 + 0.22 * len(visited)), layout="constrained")
    axes, count = figure.subplots(), int(np.nanmax(visited)) + 1
    colours = ListedColormap(matplotlib.colormaps["Blues"](np.linspace(0.12, 0.85, count)))
    extent = 0, visited.shape[1] * run.settings["model"]["ts"], len(visited) - 0.5, -0.5
    thinned = visited[:, :: visited.shape[1] // 3000 + 1]
    image = axes.imshow(
        thinned,
        colours,
        vmin=-0.5,
        vmax=count - 0.5,
        aspect="auto",
        extent=extent,
        interpolation="none",
    )
    axes.set(xlabel="time (s)", ylabel="trial", yticks=range(len(visited)), yticklabels=run.shown)
    axes.grid(False)
    figure.colorbar(image, label="location", ticks=MaxNLocator(integer=True), aspect=8)
    return _svg(figure)


def _look(run: Digest, trial: int) -> dict[str, Any]:
    if trial == run.best.trial:
        return {"color": "#d1452f", "label": f"trial {trial} (best)", "zorder": 1.9}
    shade = 0.45 + 0.55 * run.shown.index(trial) / len(run.shown)
    return {"color": matplotlib.colormaps["Blues"](shade), "label": f"trial {trial}", "zorder": 1.8}


def _thinned(values: Array, ts: float) -> tuple[Array, Array]:
    rows = thinned(values[:, None], _POINTS)[:, 0]
    return ts * rows, values[rows]


def _svg(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
    return file.getvalue()
