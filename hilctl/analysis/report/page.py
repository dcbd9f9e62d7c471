"""Putting the page together. The template escapes every value, so a user's text stays text."""

import base64
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from importlib.resources import files
from pathlib import Path

import jinja2
import numpy as np

from hilctl.analysis.report import plots, settings
from hilctl.analysis.report.chart import Chart, Look
from hilctl.analysis.report.run import Digest
from hilctl.analysis.report.sections import COLOURS, sections
from hilctl.analysis.report.signal_charts import INK
from hilctl.errors import InputError
from hilctl.journal.results import Results
from hilctl.tables.writing import replacing
from hilctl.text import inert

_MAX_RUNS = len(COLOURS)
_MAX_ROWS = 300


def report(runs: Sequence[str | Path | Results] | str | Path | Results, out: str | Path) -> None:
    """Write one self-contained HTML page, of runs' folders or of `Results`, which stay open."""
    given = [runs] if isinstance(runs, str | Path | Results) else list(runs)
    if not 1 <= len(given) <= _MAX_RUNS:
        raise InputError(f"a report takes 1 to {_MAX_RUNS} runs, not {len(given)}.")
    if Path(out).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"a report goes into an .html file, not {out}.")
    # A diverged signal may overflow.
    with ExitStack() as stack, plots.style(), np.errstate(all="ignore"):
        opened = [
            run if isinstance(run, Results) else stack.enter_context(Results(run)) for run in given
        ]
        digests = list(map(Digest, opened, _names(opened)))
        page = _template().render(
            runs=digests,
            colours=dict(zip(digests, COLOURS, strict=False)),
            sections=sections(digests),
            plotter=plots.Plotter(),
            settings=settings,
            most=_MAX_ROWS,
        )
    with replacing(Path(out)) as draft:
        draft.write_text(inert(page), encoding="utf-8")


def _names(runs: Sequence[Results]) -> list[str]:
    """Each folder's name, or the experiment's for a run in memory. No two are alike."""
    short = [run.path.resolve().name if run.path else run.settings["name"] for run in runs]
    longer = [
        str(run.path) if run.path and short.count(name) > 1 else name
        for run, name in zip(runs, short, strict=True)
    ]
    return [f"{name} ({n})" if longer.count(name) > 1 else name for n, name in enumerate(longer, 1)]


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"embedded": _embedded, "legend": _legend}
    return environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))


def _embedded(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _legend(charts: Sequence[Chart]) -> list[Look]:
    """A label stands once for each colour, by its first look."""
    looks: dict[tuple[str, str], Look] = {}
    for look in (look for chart in charts for look in chart.looks):
        listed = replace(look, colour=INK) if look.is_by_run else look
        looks.setdefault((listed.label, listed.colour), listed)
    return list(looks.values())
