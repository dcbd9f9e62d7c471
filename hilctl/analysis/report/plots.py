"""A report's plots, as SVG that stands in the page.

They hold only numbers and hilctl's own words. Titles and legends, which hold a user's names, are
the page's text, which a browser wraps.
"""

import io
import re
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hilctl.analysis.report.chart import Chart
from hilctl.analysis.report.drawing import draw, prepare

_STYLE: Any = {"font.size": 10, "svg.fonttype": "none", "svg.hashsalt": "hilctl"}
# In points. Fixed margins spare a layout engine, which would draw everything twice.
_WIDTH, _WIDE, _HEIGHT = 330, 680, 165
_RIGHT, _BOTTOM, _TOP = 22, 36, 8
_LETTER, _FEWEST_LETTERS = 7, 5


def style() -> Any:
    """Whatever the user's own style is."""
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    return matplotlib.rc_context(defaults | _STYLE)


class Plotter:
    """One pair of axes serves every plot, since making axes takes longer than drawing on them."""

    def __init__(self) -> None:
        self._figure = Figure()
        self._axes: Axes = self._figure.add_axes((0, 0, 1, 1))
        prepare(self._axes)
        self._count = 0

    def svg(self, chart: Chart, is_wide: bool) -> str:
        for line in list(self._axes.lines):
            line.remove()
        left = 10 + _LETTER * max(draw(self._axes, chart), _FEWEST_LETTERS)
        width = _WIDE if is_wide else _WIDTH
        box = np.array([left, _BOTTOM, width - left - _RIGHT, _HEIGHT - _BOTTOM - _TOP])
        self._axes.set_position(tuple(box / [width, _HEIGHT, width, _HEIGHT]))
        self._figure.set_size_inches(width / 72, _HEIGHT / 72)
        # Where a label's place is given, matplotlib need not measure the others to find it.
        self._axes.xaxis.set_label_coords(0.5, -20 / box[3])
        self._axes.yaxis.set_label_coords(0, 0.5)
        file = io.StringIO()
        self._figure.savefig(file, format="svg")
        self._count += 1
        return _inline(file.getvalue(), f"plot{self._count}-")


def _inline(document: str, prefix: str) -> str:
    """The ids and the style sheet of an SVG in a page would hold for the whole page."""
    svg = document[document.index("<svg") :]
    svg = re.sub(r"<(metadata|style)\b.*?</\1>", "", svg, flags=re.DOTALL)
    svg = re.sub(r'( id="|url\(#|href="#)', rf"\1{prefix}", svg)
    return re.sub(r"\s+", " ", svg)
