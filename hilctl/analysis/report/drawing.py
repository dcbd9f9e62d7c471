"""Drawing a chart on matplotlib's axes.

A logarithmic axis is a linear one of exponents. Its labels are then plain text, which is far
quicker to set than mathtext, and the values of a diverged run cannot overflow it.
"""

import re

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FixedFormatter, FixedLocator, MaxNLocator

from hilctl.analysis.report.chart import Chart
from hilctl.signals.quantities import prefixed
from hilctl.signals.signal import Array

_INTERVALS = 5
_MARGIN = 0.06
_LARGEST = 1e300  # so that the distance between two values is finite
_RESOLUTION = 1e-9  # of an axis's values, under which its range counts as none
_STROKES = {"-": "-", "--": (0, (4, 3)), ":": (0, (1, 2)), "": "none"}


def prepare(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color("#8a95a1")
    axes.tick_params(length=0, pad=5)
    axes.grid(color="#e4e8ec")
    axes.set_axisbelow(True)
    axes.set_autoscale_on(False)


def draw(axes: Axes, chart: Chart) -> int:
    """Return the length of the vertical axis's longest label."""
    factor = chart.scale[0]
    xs, label = _places(chart)
    ys = [_placed(line.y * factor, chart.is_log) for line in chart.lines]
    for line, x, y in zip(chart.lines, xs, ys, strict=True):
        look, lone = line.look, _lone(y)
        axes.plot(
            x,
            y,
            label=look.label,
            color=look.colour,
            linestyle=_STROKES[look.stroke],
            linewidth=1.1,
            marker=look.marker or ("." if lone.any() else ""),
            markevery=None if look.marker else lone,
            markersize=3.5 if look.marker == "o" and look.stroke else 6,
            markerfacecolor="white" if look.marker == "D" else look.colour,
        )
    if chart.along == "time" and not any(line.look.stroke for line in chart.lines):
        # A few dots need the origin, to show how late and how large they are.
        xs, ys = [*xs, np.zeros(1)], [*ys, np.zeros(1)]
    across = _range(np.concatenate(xs), 0.03 if any(look.marker for look in chart.looks) else 0.0)
    for level in chart.near_levels:
        look, y = level.look, _placed(np.full(2, level.y * factor), chart.is_log)
        style = _STROKES[look.stroke]
        axes.plot(across, y, label=look.label, color=look.colour, linestyle=style, linewidth=1.1)
        ys.append(y)
    low, high = _range(np.concatenate(ys), _MARGIN)
    if chart.is_log:
        low, high = _widened(low, high)
    if chart.along == "frequency":
        across = _widened(*across)
    axes.set(xlim=across, ylim=(low, high), xlabel=label)
    _mark(axes.xaxis, *across, is_log=chart.along == "frequency", is_whole=chart.along == "trial")
    return _mark(axes.yaxis, low, high, is_log=chart.is_log, is_whole=chart.is_whole)


def _places(chart: Chart) -> tuple[list[Array], str]:
    """Each line's places along the horizontal axis, and that axis's label."""
    xs = [line.x for line in chart.lines]
    if chart.along == "trial":
        return xs, "trial"
    if chart.along == "frequency":
        return [_placed(x, is_log=True) for x in xs], "frequency (Hz)"
    factor, unit = prefixed(max(x.max() for x in xs), "s")
    return [factor * x for x in xs], f"time ({unit})"


def _lone(values: Array) -> Array:
    """Which values have no neighbour, so that no line would show them."""
    known = np.pad(np.isfinite(values), 1)
    return known[1:-1] & ~known[:-2] & ~known[2:]


def _placed(values: Array, is_log: bool) -> Array:
    values = np.clip(values, -_LARGEST, _LARGEST)
    return np.log10(np.where(values > 0, values, np.nan)) if is_log else values


def _range(places: Array, margin: float) -> tuple[float, float]:
    places = places[np.isfinite(places)]
    low, high = (places.min(), places.max()) if len(places) else (0.0, 0.0)
    size = max(abs(low), abs(high))
    room = margin * (high - low) if high - low > _RESOLUTION * size else 0.1 * size or 0.5
    return low - room, high + room


def _widened(low: float, high: float) -> tuple[float, float]:
    """To a decade at least, which holds three labels."""
    room = max(1 - (high - low), 0) / 2
    return low - room, high + room


def _mark(axis: Axis, low: float, high: float, *, is_log: bool, is_whole: bool) -> int:
    if is_log and high - low < 2.2:
        decades = np.arange(np.floor(low), high)
        ticks = np.add.outer(decades, np.log10([1, 2, 5])).ravel()
    else:
        is_whole = is_whole or is_log
        locator = MaxNLocator(_INTERVALS + 1, steps=[1, 2, 5, 10], integer=is_whole, min_n_ticks=1)
        ticks = np.asarray(locator.tick_values(low, high))
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    labels = _labels(10.0 ** np.minimum(ticks, 308), 1) if is_log else _even_labels(ticks)
    axis.set_major_locator(FixedLocator(ticks.tolist()))
    axis.set_major_formatter(FixedFormatter(labels))
    return max(map(len, labels), default=0)


def _even_labels(ticks: Array) -> list[str]:
    if len(ticks) < 2:
        return _labels(ticks, 6)
    step = ticks[1] - ticks[0]
    digits = int(np.log10(np.abs(ticks).max() / step)) + 2
    return _labels(step * np.round(ticks / step), digits)


def _labels(values: Array, digits: int) -> list[str]:
    """All as decimals, or all with an exponent."""
    sizes = np.abs(values[values != 0])
    is_plain = bool(np.all((sizes > 0.9e-4) & (sizes < 0.9e6)))
    labels = []
    for value in values:
        if is_plain or not value:
            text = np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")
        else:
            text = re.sub(r"\.?0*e\+?(-?)0*(?=\d)", r"e\1", f"{value:.{digits}e}")
        labels.append(text.replace("-", "\N{MINUS SIGN}"))
    return labels
