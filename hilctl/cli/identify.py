"""The `identify` command."""

import os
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


@commands.command()
def identify(
    out: Annotated[Path, Option(metavar="FILE", help="For the [model], or the excitation.")],
    data: Annotated[Path | None, Argument(metavar="DATA", help="A record of u and y.")] = None,
    inputs: Annotated[
        list[str] | None, Option("--input", metavar="COLUMN", help="By default u.")
    ] = None,
    outputs: Annotated[
        list[str] | None, Option("--output", metavar="COLUMN", help="By default y.")
    ] = None,
    input_unit: options.Unit = None,
    output_unit: options.Unit = None,
    time: options.TimeColumn = None,
    time_unit: options.TimeUnit = None,
    sheet: options.Sheet = None,
    ts: Annotated[float | None, Option(metavar="SECONDS", help="By default the record's.")] = None,
    order: Annotated[int | None, Option(min=1, metavar="N", help="By default found.")] = None,
    delay: Annotated[
        int | None, Option(min=0, metavar="N", help="In samples; by default found.")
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
    duration: Annotated[float, Option(metavar="SECONDS", help="Of that signal.")] = 10.0,
    band: Annotated[
        tuple[float, float] | None, Option(metavar="LOW HIGH", help="In hertz.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Fit a model to a record, or write the signal to record one with."""
    from hilctl.analysis.identification import excitation, identify
    from hilctl.experiment.model_table import build_model
    from hilctl.tables.reading import Layout, Record
    from hilctl.tables.writing import write_signals

    with printing(as_json) as output:
        if excite is not None and ts is not None and data is None:
            _refuse_to_replace(out, b"t,u\n")
            write_signals(out, ts, {"u": excitation.excitation(ts, duration, excite, band)})
            text = f"Apply {out} and record u and y. Then: hilctl identify RECORD --out model.toml"
            output.show({"file": str(out)}, text)
            return
        if data is None or excite is not None:
            raise InputError(
                "give a record; or --excite AMPLITUDE and --ts, for a signal to apply."
            )
        if out.suffix.lower() != ".toml":
            raise InputError(f"the model goes into a .toml file, not {out}.")
        _refuse_to_replace(out, b"# From hilctl identify")
        record = Record(data, Layout(time=time, time_unit=time_unit, sheet=sheet))
        with progress("fitting"):
            if model is None:
                u, y, ts = _signals(
                    record, [("u", 1, inputs, input_unit), ("y", 1, outputs, output_unit)], ts
                )
                with located(data):
                    found = identify.identify(u, y, ts, order=order, delay=delay)
            else:
                built = build_model({"kind": "python", "factory": model}, Path())
                wanted = [
                    ("u", built.inputs, inputs, input_unit),
                    ("y", built.outputs, outputs, output_unit),
                ]
                wanted += [("r", built.outputs, [reference], output_unit)] if reference else []
                *signals, _ = _signals(record, wanted, built.ts)
                with located(data):
                    found = identify.identify_parameters(built, *signals, horizon=horizon)
                found = replace(found, table=_python_table(model, out, found))
        found.save(out)
        output.show(
            found.facts | {"model": found.table, "warnings": found.warnings}, _summary(found, out)
        )


def _refuse_to_replace(out: Path, ours: bytes) -> None:
    if out.is_file() and not out.read_bytes().startswith(ours):
        raise InputError(f"{out} exists, and identify did not write it. Choose another --out.")


def _signals(record: "Record", wanted: list[Any], ts: float | None) -> list[Any]:
    """Each (name, channels, columns, unit) at the period `ts`, and that period."""
    from hilctl.signals.filters import ZeroPhaseFilter
    from hilctl.tables.reading import SAY_UNIT
    from hilctl.tables.timebase import resampled

    signals = []
    for name, channels, columns, unit in wanted:
        values, base = record.values(name, channels, columns or (), unit), record.timebase()
        if not (ts := ts or (base and float(f"{base.period:.6g}"))):
            raise InputError("the record has no time column, so give --ts.")
        if base and base.period > 0.999 and not record.time_has_unit:
            raise InputError(f"the record's times are {base.period:g} apart. {SAY_UNIT}")
        if base and ts > 1.01 * base.period:
            # The same filter on the input and the output leaves their relation as it is.
            values = ZeroPhaseFilter(cutoff=0.35 / ts, order=8)(values, base.period)
        signals.append(resampled(values, base, ts, None, base.start) if base else values)
    return [*signals, ts]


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
    facts, ts = found.facts, found.model.ts
    if "parameters" in facts:
        rows = {
            n: f"{v:.5g} ± {facts['deviations'][n]:.2g}" for n, v in facts["parameters"].items()
        }
        rows["RMS error"] = (
            f"{facts['error']:.3g} over {facts['horizon']} samples, on data held apart "
            f"(was {facts['error_before']:.3g})"
        )
    else:
        rows = {
            "order": str(facts["order"]),
            "delay": f"{facts['delay']} samples ({facts['delay'] * ts:g} s)",
            "fit": f"{facts['fit']:.1%}, on data held apart",
        }
    lines = [aligned(rows), f"The model is in {out}, and its plots in {out.with_suffix('.png')}"]
    return "\n".join([*lines, *found.warnings])
