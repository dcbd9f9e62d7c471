"""One trial as a matplotlib figure, for a script or a notebook."""

import io
import textwrap

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hilctl.analysis.report.chart import Look
from hilctl.analysis.report.drawing import draw, prepare
from hilctl.analysis.report.signal_charts import BEST, Shown, charts_of
from hilctl.journal.results import Results, Which
from hilctl.text import inert

_PLOT_INCHES = 4.0, 2.4
_TITLE_LETTERS = 38


class TrialFigure(Figure):
    """A notebook shows a plain figure only once pyplot has been set up, and this one always."""

    def _repr_png_(self) -> bytes:
        file = io.BytesIO()
        self.savefig(file, format="png")
        return file.getvalue()


def trial_figure(results: Results, trial: Which = "best") -> Figure:
    """Columns of plots: the outputs, their errors, and the inputs with any efforts."""
    number = results.number(trial)
    look = Look(f"trial {number}", BEST)
    shown = [Shown(look, results.signals(number), results.settings, results.channels)]
    columns = [
        charts_of("y", shown),
        charts_of("e", shown),
        charts_of("u", shown) + charts_of("effort", shown),
    ]
    rows = max(map(len, columns))
    width, height = _PLOT_INCHES
    figure = TrialFigure((width * len(columns), height * rows + 0.4), layout="constrained")
    grid = figure.add_gridspec(rows, len(columns))
    legend: dict[object, Line2D] = {}
    for column, charts in enumerate(columns):
        for row, chart in enumerate(charts):
            axes = figure.add_subplot(grid[row, column])
            prepare(axes)
            draw(axes, chart)
            title = textwrap.fill(inert(chart.heading), _TITLE_LETTERS, max_lines=3)
            axes.set_title(title, loc="left", fontsize="medium", parse_math=False)
            legend = {line.get_label(): line for line in axes.lines} | legend
    figure.legend(handles=list(legend.values()), loc="outside upper center", ncols=3, frameon=False)
    return figure
