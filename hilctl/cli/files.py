"""The loop by files, for a machine with its own acquisition."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from hilctl.cli import options
from hilctl.cli.output import printing, progress
from hilctl.errors import InputError

if TYPE_CHECKING:
    from hilctl.loop.run import Run

commands = Typer()


@commands.command()
def init(
    experiment: options.ExperimentName,
    out: options.NewRun,
    law: options.LawName = None,
    carry: options.CarryFrom = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Begin a run that ask and tell will drive."""
    from hilctl.loop.run import Run

    with printing(as_json) as output:
        loaded = options.load(experiment, overrides, law, carry=carry, manual=True)
        Run.create(loaded, out).close()
        samples = len(loaded.reference)
        output.show(
            {"run": str(out), "samples": samples, "ts": loaded.ts},
            f"A trial has {samples} samples, {loaded.ts:g} s apart. "
            f"Next: hilctl ask {out} --out u.csv",
        )


@commands.command()
def ask(
    run: options.RunPath,
    out: Annotated[Path, Option(metavar="FILE", help="Where to write t and u.")],
    as_json: options.Json = False,
) -> None:
    """Write the next trial's input. It stays the same until tell."""
    from hilctl.tables.writing import write_signals

    with printing(as_json) as output, _manual(run) as current:
        with progress("computing the input"):
            u = current.ask()
        write_signals(out, current.ts, {"u": u})
        output.show(
            {"trial": current.trials, "file": str(out)},
            f"Trial {current.trials}'s input is in {out}. Apply it, then: hilctl tell {run} y.csv",
        )


@commands.command()
def tell(
    run: options.RunPath,
    file: Annotated[Path, Argument(metavar="FILE", help="The measured output, in any table.")],
    columns: Annotated[
        list[str] | None,
        Option("--column", metavar="COLUMN", help="An output's title or number. By default y."),
    ] = None,
    unit: options.Unit = None,
    time: options.TimeColumn = None,
    time_unit: options.TimeUnit = None,
    start: Annotated[
        float | None, Option(metavar="SECONDS", help="The file's time at which the trial begins.")
    ] = None,
    sheet: options.Sheet = None,
    align: Annotated[
        str | None,
        Option(metavar="COLUMN", help="Find the start from this recorded input or reference."),
    ] = None,
    interpolate: options.Interpolate = False,
    no_time: options.NoTime = False,
    again: Annotated[bool, Option("--again", help="Accept an earlier trial's very data.")] = False,
    force: Annotated[bool, Option("--force", help="Accept data that look implausible.")] = False,
    as_json: options.Json = False,
) -> None:
    """Store the output measured for the input from ask, and learn."""
    from hilctl.loop.measurement import read_measurement
    from hilctl.tables.reading import Layout

    with printing(as_json) as output, _manual(run) as current:
        layout = Layout(
            columns=[*(columns or [])],
            unit=unit,
            time=time,
            time_unit=time_unit,
            start=start,
            sheet=sheet,
            align=align,
            interpolate=interpolate,
            no_time=no_time,
        )
        reading = read_measurement(current, file, layout, force=force)
        for line in reading.taken:
            output.say(line)
        output.channels = current.channels.to_dict()
        with progress("learning"):
            output.trial_from(lambda: current.tell(reading.y, again=again, notes=reading.notes))


def _manual(path: Path) -> "Run":
    from hilctl.loop.run import Run
    from hilctl.plant.protocol import MANUAL

    run = Run.open(path)
    if (kind := run.experiment.plant["kind"]) != MANUAL:
        run.close()
        raise InputError(
            f'{path} belongs to the plant "{kind}". For ask and tell, begin with init.'
        )
    return run
