"""The `identify` command."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from hilctl.cli import options
from hilctl.cli.output import aligned, printing, progress
from hilctl.errors import InputError, located

if TYPE_CHECKING:
    from hilctl.analysis.identification.identify import Identification
    from hilctl.tables.reading import Record

commands = Typer()

_FLAGS = {
    "u": ("--input", "--input-unit"),
    "y": ("--output", "--output-unit"),
    "r": ("--reference", "--output-unit"),
}


@commands.command()
def identify(
    out: Annotated[Path, Option(metavar="FILE", help="For the [model], or the excitation.")],
    data: Annotated[list[Path] | None, Argument(metavar="DATA", help="Records of u and y.")] = None,
    inputs: Annotated[
        list[str] | None, Option("--input", metavar="COLUMN", help="By default u, or u1, u2…")
    ] = None,
    outputs: Annotated[
        list[str] | None, Option("--output", metavar="COLUMN", help="By default y, or y1, y2…")
    ] = None,
    input_unit: options.Unit = None,
    output_unit: options.Unit = None,
    time: options.TimeColumn = None,
    time_unit: options.TimeUnit = None,
    sheet: options.Sheet = None,
    interpolate: options.Interpolate = False,
    no_time: options.NoTime = False,
    align: Annotated[str | None, Option(hidden=True)] = None,
    ts: Annotated[float | None, Option(metavar="SECONDS", help="By default the record's.")] = None,
    order: Annotated[int | None, Option(min=1, metavar="N", help="By default found.")] = None,
    delay: Annotated[
        int | None, Option(min=0, metavar="N", help="In samples; by default found.")
    ] = None,
    period: Annotated[
        int | None, Option(min=1, metavar="N", help="Samples in a period of the excitation.")
    ] = None,
    kind: Annotated[
        str | None, Option(metavar="ss|frf", help="By default the one that predicts better.")
    ] = None,
    operating_point: Annotated[
        bool | None, Option(help="Whether the model includes the offsets, as u0 and y0.")
    ] = None,
    model: Annotated[
        str | None, Option(metavar="FILE.py:FUNCTION", help="Fit this model's named parameters.")
    ] = None,
    reference: Annotated[
        str | None, Option(metavar="COLUMN", help="For a model that reads r.")
    ] = None,
    horizon: Annotated[
        int | None, Option(metavar="N", help="Samples that it must predict.")
    ] = None,
    excite: Annotated[
        float | None, Option(metavar="AMPLITUDE", help="Write a signal to apply. It needs --ts.")
    ] = None,
    duration: Annotated[
        float, Option(metavar="SECONDS", help="Of that signal, or of its period.")
    ] = 10.0,
    channels: Annotated[int, Option(min=1, metavar="N", help="Of that signal.")] = 1,
    periods: Annotated[int | None, Option(min=1, metavar="N", help="Repeat that signal.")] = None,
    band: Annotated[
        tuple[float, float] | None, Option(metavar="LOW HIGH", help="In hertz.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Fit a model to records, or write the signal to record one with."""
    from hilctl.analysis.identification import excitation, identify
    from hilctl.experiment.model_table import build_model
    from hilctl.tables.reading import Layout, Record
    from hilctl.tables.writing import write_signals

    with printing(as_json) as output:
        if align is not None:
            raise InputError(
                "--align is for tell. identify takes the input from the record itself, "
                "so the record may begin at any time."
            )
        if excite is not None and ts is not None and not data:
            u = excitation.excitation(
                ts, duration, excite, band, channels=channels, periods=periods
            )
            _refuse_to_replace(out, rb"t,(u|u1(,u\d+)+)\r?\n")
            write_signals(out, ts, {"u": u})
            repeating = f" --period {len(u) // periods}" if periods else ""
            output.show(
                {"file": str(out)},
                f"Apply {out} and record u and y. "
                f"Then: hilctl identify RECORD{repeating} --out model.toml",
            )
            return
        if not data or excite is not None:
            raise InputError(
                "give a record; or --excite AMPLITUDE and --ts, for a signal to apply."
            )
        if out.suffix.lower() != ".toml":
            raise InputError(f"the model goes into a .toml file, not {out}.")
        _refuse_to_replace(out, b"# From hilctl identify")
        layout = Layout(
            time=time, time_unit=time_unit, sheet=sheet, interpolate=interpolate, no_time=no_time
        )
        records = [Record(path, layout) for path in data]
        with progress("fitting"):
            if model is None:
                wanted = [
                    ("u", len(inputs or ()) or records[0].channels("u"), inputs, input_unit),
                    ("y", len(outputs or ()) or records[0].channels("y"), outputs, output_unit),
                ]
                us: list[Any] = []
                ys: list[Any] = []
                for record in records:
                    u, y, rate = _signals(record, wanted, ts)
                    us, ys, ts = [*us, u], [*ys, y], rate
                with located(", ".join(map(str, data))):
                    found = identify.identify(
                        us,
                        ys,
                        rate,
                        order=order,
                        delay=delay,
                        period=period,
                        kind=kind,
                        operating_point=operating_point,
                    )
            elif len(records) > 1 or period or kind:
                raise InputError("--model takes one record, and neither --period nor --kind.")
            else:
                built = build_model({"kind": "python", "factory": model}, Path())
                wanted = [
                    ("u", built.inputs, inputs, input_unit),
                    ("y", built.outputs, outputs, output_unit),
                ]
                wanted += [("r", built.outputs, [reference], output_unit)] if reference else []
                *signals, _ = _signals(records[0], wanted, built.ts)
                with located(data[0]):
                    found = identify.identify_parameters(built, *signals, horizon=horizon)
                found = replace(found, table=_python_table(model, out, found))
        found.save(out)
        output.show(
            found.facts | {"model": found.table, "warnings": found.warnings}, _summary(found, out)
        )


def _refuse_to_replace(out: Path, ours: bytes) -> None:
    """`ours` is a pattern for how identify's own files begin."""
    if out.is_file() and not re.match(ours, out.read_bytes()):
        raise InputError(f"{out} exists, and identify did not write it. Choose another --out.")


def _signals(record: "Record", wanted: list[Any], ts: float | None) -> list[Any]:
    """Each (name, channels, columns, unit) at the period `ts`, and that period."""
    from hilctl.signals.filters import ZeroPhaseFilter
    from hilctl.tables.reading import SAY_UNIT
    from hilctl.tables.timebase import resampled

    signals = []
    for name, channels, columns, unit in wanted:
        try:
            values, base = record.values(name, channels, columns or (), unit), record.timebase()
        except InputError as error:
            raise InputError(_with_own_flags(str(error), name)) from None
        if not (ts := ts or (base and float(f"{base.period:.6g}"))):
            raise InputError("no time column is read from the record, so give --ts.")
        if base and base.period > 0.999 and not record.time_has_unit:
            raise InputError(f"the record's times are {base.period:g} apart. {SAY_UNIT}")
        if base and ts > 1.01 * base.period:
            # The same filter on the input and the output leaves their relation as it is.
            values = ZeroPhaseFilter(cutoff=0.35 / ts, order=8)(values, base.period)
        signals.append((values, base))
    assert ts is not None
    # Each signal may have times of its own, and an offset between them would pass for a delay.
    start = max((base.start for _, base in signals if base), default=0.0)
    even = [resampled(v, base, ts, None, start) if base else v for v, base in signals]
    if all(base for _, base in signals):
        even = [values[: min(map(len, even))] for values in even]
    return [*even, ts]


def _with_own_flags(message: str, name: str) -> str:
    """The reader's messages name the flags of `tell`, which reads only one signal."""
    column, unit = _FLAGS[name]
    return re.sub(r"--(column|unit)\b", lambda flag: unit if flag[1] == "unit" else column, message)


def _python_table(factory: str, out: Path, found: "Identification") -> dict[str, Any]:
    source, _, name = factory.rpartition(":")
    if source.endswith(".py"):  # its path counts from the file that names it
        source = Path(os.path.relpath(source, out.parent)).as_posix()
    return {
        "kind": "python",
        "factory": f"{source}:{name}",
        "parameters": found.facts["parameters"],
    }


def _summary(found: "Identification", out: Path) -> str:
    facts = found.facts
    if "parameters" in facts:
        rows = {
            n: f"{v:.5g} ± {facts['deviations'][n]:.2g}" for n, v in facts["parameters"].items()
        }
        rows["RMS error"] = (
            f"{facts['error']:.3g} over {facts['horizon']} samples, on data held apart "
            f"(was {facts['error_before']:.3g})"
        )
    else:
        rows = _linear_rows(found)
    lines = [aligned(rows), f"The model is in {out}, and its plots in {out.with_suffix('.png')}"]
    return "\n".join([*lines, *found.warnings])


def _linear_rows(found: "Identification") -> dict[str, str]:
    def listed(values: Any, form: str = "g", factor: float = 1) -> str:
        each = values if isinstance(values, list) else [values]
        return ", ".join(format(factor * value, form) for value in each)

    facts, ts = found.facts, found.model.ts
    if facts["kind"] == "frf":
        low, high = facts["band"]
        rows = {"response": f"at {facts['frequencies']:,} frequencies, {low:.3g} to {high:.4g} Hz"}
    else:
        delay = f"{listed(facts['delay'])} samples ({listed(facts['delay'], factor=ts)} s)"
        rows = {"order": str(facts["order"]), "delay": delay}
    rows["fit"] = f"{listed(facts['fits'], '.1%')}, on data held apart"
    if "y0" in facts:
        rows["offsets"] = f"u0 = {listed(facts['u0'], '.5g')}; y0 = {listed(facts['y0'], '.5g')}"
        if "y0" not in found.table:
            rows["offsets"] += " (--operating-point puts them in the model)"
    return rows
