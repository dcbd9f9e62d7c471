"""Which charts a report has. One run shows several of its trials, and several runs their best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hilctl.analysis.report.chart import Chart, Level, Line, Look, over_time
from hilctl.analysis.report.response import Response
from hilctl.analysis.report.run import Digest
from hilctl.analysis.report.signal_charts import (
    BEST,
    INK,
    Shown,
    by_channel,
    charts_of,
    counted_rows,
)
from hilctl.journal.record import TrialRecord
from hilctl.signals.display import spectral_density
from hilctl.signals.metrics import amplitude
from hilctl.signals.signal import Array
from hilctl.task.channels import Channel

# After Okabe and Ito, for readers who do not see every colour.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#5d3a9b", "#6b6b6b")
_OTHER_TRIALS = ("#9ab8d4", "#3f7fb5", "#173f66")
_PROBE = Look("probe", INK, "", "D", is_by_run=True)
_DISCARDED = Look("discarded", INK, "", "x", is_by_run=True)
_GIVEN = Look("given", INK, "--")
_MARKED_TRIALS = 40
_WELCH_SAMPLES = 4096


@dataclass(frozen=True)
class Section:
    title: str
    charts: list[Chart]
    remarks: Sequence[str] = ()


def sections(runs: Sequence[Digest]) -> list[Section]:
    looks = {run: Look(run.name, colour) for run, colour in zip(runs, COLOURS, strict=False)}
    looks = {run: look for run, look in looks.items() if run.best}
    if not looks:
        return []
    if is_alone := len(runs) == 1:
        trials = _trials_of(runs[0])
        best, remarks = trials[-1:], []
    else:
        best = trials = [_best_of(run, look) for run, look in looks.items()]
        remarks = ["Each run is shown by its best trial."]
    errors = list(map(_smallest_on_top, charts_of("e", best, "error of the best trial")))
    outputs = charts_of("y", trials)
    if is_alone and len(trials) > 1:
        outputs = _paired(outputs, charts_of("e", trials))
    inputs = charts_of("u", trials) + charts_of("effort", trials)
    found = [
        Section("Convergence", _convergence(looks, errors, is_alone)),
        Section("Outputs", outputs, remarks),
        Section("Inputs", inputs, remarks),
        Section("The error's spectrum", _spectra(trials)),
        _responses(looks, is_alone),
        Section("Hybrid locations, as the model has them", _locations(looks)),
    ]
    return [section for section in found if section.charts or section.remarks]


def _trials_of(run: Digest) -> list[Shown]:
    """The best comes last, and so is drawn on top."""
    assert run.best
    others = [trial for trial in run.shown if trial != run.best.trial]
    looks = {n: Look(f"trial {n}", c) for n, c in zip(others, _OTHER_TRIALS, strict=False)}
    looks[run.best.trial] = Look(f"trial {run.best.trial}, the best", BEST)
    return [Shown(look, run.signals[n], run.settings, run.channels) for n, look in looks.items()]


def _best_of(run: Digest, look: Look) -> Shown:
    assert run.best
    return Shown(look, run.signals[run.best.trial], run.settings, run.channels)


def _smallest_on_top(chart: Chart) -> Chart:
    return replace(chart, lines=sorted(chart.lines, key=lambda line: -np.abs(line.y).max()))


def _paired(left: list[Chart], right: list[Chart]) -> list[Chart]:
    return [chart for pair in zip(left, right, strict=True) for chart in pair]


# By trial


def _convergence(looks: dict[Digest, Look], errors: list[Chart], is_alone: bool) -> list[Chart]:
    """Each output's RMS error, beside its error in the best trial. The estimates are of all the
    outputs together, so with several they go with the NRMSE."""
    if is_alone:
        looks = {run: replace(look, label="measured") for run, look in looks.items()}
    groups = by_channel([(run, run.channels.outputs) for run in looks])
    charts = []
    for channel, members in groups:
        lines = [line for run, i in members for line in _by_trial(run, looks[run], i)]
        charts.append(Chart(f"{channel.name}: RMS error", channel.unit, lines, (), "trial", True))
    run = next(iter(looks))
    if len(groups) == 1:
        size = amplitude(run.settings["reference"][counted_rows(run.settings)])
        return [_with_estimates(charts[0], run, size) if is_alone else charts[0], *errors]
    lines = [line for run, look in looks.items() for line in _by_trial(run, look, None)]
    whole = Chart("All outputs: NRMSE", "", lines, (), "trial", True)
    return [*_paired(charts, errors), _with_estimates(whole, run, 1.0) if is_alone else whole]


def _by_trial(run: Digest, look: Look, output: int | None) -> list[Line]:
    """The line passes by the trials that were not meant to have a small error."""

    def line(look: Look, records: list[TrialRecord]) -> Line:
        errors = [
            r.nrmse if output is None else r.rms_errors and r.rms_errors[output] for r in records
        ]
        return Line(look, np.array([r.trial for r in records]), np.array(errors, dtype=float))

    marked = {
        replace(look, marker="o" if len(run.history) <= _MARKED_TRIALS else ""): run.kept,
        replace(_PROBE, colour=look.colour): [
            r for r in run.history if r.probe and not r.discarded
        ],
        replace(_DISCARDED, colour=look.colour): [r for r in run.history if r.discarded],
    }
    return [line(each, records) for each, records in marked.items() if records]


def _with_estimates(chart: Chart, run: Digest, size: float) -> Chart:
    """`size` is the value that an NRMSE of 1 has on that chart."""
    lines, colour = list(chart.lines), COLOURS[0]
    if known := [(r.trial, size * r.repeating_nrmse) for r in run.kept if r.repeating_nrmse]:
        lines.append(Line(Look("the part that repeats", colour, "--"), *np.transpose(known)))
    floor = (Level(Look("noise floor", colour, ":"), size * run.noise),) if run.noise else ()
    return replace(chart, lines=lines, levels=floor)


# By frequency


def _spectra(trials: list[Shown]) -> list[Chart]:
    whole = [trial for trial in trials if not trial.settings.get("points")]
    charts = []
    for channel, members in by_channel([(trial, trial.channels.outputs) for trial in whole]):
        lines = [
            Line(trial.look, *spectral_density(error, trial.ts, _WELCH_SAMPLES))
            for trial, i in members
            if (error := trial.signals["e"][:, i]).any() and len(error) > 1
        ]
        if lines:
            unit = f"{channel.unit or 1}/√Hz"
            charts.append(Chart(f"{channel.name}: error", unit, lines, (), "frequency", True))
    return charts


def _responses(looks: dict[Digest, Look], is_alone: bool) -> Section:
    owners, remarks = [], dict[str, list[str]]()
    for run, look in looks.items():
        found, remark = run.response
        remarks.setdefault(remark, []).append(run.name)
        learned = Look("learned", BEST) if is_alone else look
        owners.append(((found, learned), [_ratio(run, each) for each in found]))
    charts = []
    for channel, members in by_channel(owners):
        curves = [(found[i], learned) for (found, learned), i in members]
        charts += _bode(channel, curves)
    said = [
        remark if len(names) == len(looks) else f"{', '.join(names)}: {remark}"
        for remark, names in remarks.items()
        if remark
    ]
    if charts:
        said.insert(0, "The learned response is drawn only where the trials bear it out.")
    return Section("Frequency response", charts, said)


def _ratio(run: Digest, response: Response) -> Channel:
    y, u = run.channels.outputs[response.output], run.channels.inputs[response.input]
    per = u.unit if u.unit.isalpha() else f"({u.unit})"
    return Channel(f"{u.name} to {y.name}", f"{y.unit}/{per}" if y.unit and u.unit else "")


def _bode(channel: Channel, curves: list[tuple[Response, Look]]) -> list[Chart]:
    models = [Line(_GIVEN.of_run(look), r.f, r.given) for r, look in curves if r.given is not None]
    if len(models) == len(curves) and all(_is_same(models[0], other) for other in models):
        models = [replace(models[0], look=_GIVEN)]
    lines = models + [Line(look, r.f, r.learned) for r, look in curves]
    gains = [replace(line, y=np.abs(line.y)) for line in lines]
    phases = [replace(line, y=_phase(line, lines[0])) for line in lines]
    return [
        Chart(f"{channel.name}: gain", channel.unit, gains, (), "frequency", True),
        Chart(f"{channel.name}: phase", "°", phases, (), "frequency"),
    ]


def _is_same(one: Line, other: Line) -> bool:
    return np.array_equal([one.x, one.y], [other.x, other.y], equal_nan=True)


def _phase(line: Line, beside: Line) -> Array:
    """In degrees, unwrapped. It begins on the same turn as the line `beside` it."""
    phase, other = _unwrapped(line.y), _unwrapped(beside.y)
    gaps = np.interp(line.x, beside.x, other) - phase
    gaps = gaps[np.isfinite(gaps)]
    return phase + 360 * np.round(gaps[0] / 360) if len(gaps) else phase


def _unwrapped(response: Array) -> Array:
    phase = np.angle(response, deg=True)
    known = np.isfinite(phase)
    phase[known] = np.unwrap(phase[known], period=360)
    return phase


# A hybrid model


def _locations(looks: dict[Digest, Look]) -> list[Chart]:
    """A chart for each run, since lines that jump between a few levels would hide
    each other."""
    charts = []
    for run, look in looks.items():
        if run.locations is not None:
            line = over_time(look, run.locations, run.settings["model"]["ts"])
            charts.append(
                Chart(f"{run.name}: location in the best trial", "", [line], is_whole=True)
            )
    return charts
