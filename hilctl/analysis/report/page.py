"""Putting the page together. The template escapes every value, so a user's text stays text."""

import base64
import warnings
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

import jinja2

from hilctl.analysis.report import plots
from hilctl.analysis.report.run import Digest
from hilctl.errors import InputError
from hilctl.journal.results import Results
from hilctl.tables.writing import replacing
from hilctl.text import inert

_MAX_RUNS = 8
_MAX_ROWS = 300


def report(runs: Sequence[str | Path] | str | Path, out: str | Path) -> None:
    """Write one self-contained HTML page."""
    paths = [Path(runs)] if isinstance(runs, str | Path) else [Path(run) for run in runs]
    if not 1 <= len(paths) <= _MAX_RUNS:
        raise InputError(f"a report takes 1 to {_MAX_RUNS} runs, not {len(paths)}.")
    if Path(out).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"a report goes into an .html file, not {out}.")
    names, digests = [path.resolve().name for path in paths], []
    for path, name in zip(paths, names, strict=True):
        with Results(path) as results:
            digests.append(Digest(results, name if names.count(name) == 1 else str(path)))
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["embedded"] = _embedded
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    with plots.style(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a glyph that the font lacks, or a diverged signal
        width = 9.0 if len(digests) == 1 else 5.5
        page = template.render(runs=digests, plots=plots, width=width, most=_MAX_ROWS)
    with replacing(Path(out)) as draft:
        draft.write_text(inert(page), encoding="utf-8")


def _embedded(data: bytes, kind: str = "svg+xml") -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
