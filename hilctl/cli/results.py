"""Commands that read a run."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from hilctl.cli import options
from hilctl.cli.output import law_line, printing, progress
from hilctl.errors import InputError

commands = Typer()


@commands.command()
def history(
    run: options.RunPath,
    attempts: Annotated[
        bool, Option("--all", help="With --json, also the trials that did not complete.")
    ] = False,
    actions: Annotated[
        bool, Option("--actions", help="List the operator's actions instead.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """List a run's trials."""
    from hilctl.journal.results import Results

    with printing(as_json) as output, Results(run) as results:
        if actions:
            for action in results.actions():
                details = [
                    law_line(value) if key == "law" else f"{key}: {value}"
                    for key, value in action.detail.items()
                    if value is not None
                ]
                text = f"{action.time}  before trial {action.trial}  {action.action}"
                output.show(asdict(action), "  ".join([text, *details]))
            return
        records = results.history(attempts=attempts or not as_json)
        for record in records:
            output.trial(record)
        if not records:
            output.say("No trial yet.")


@commands.command()
def export(
    run: options.RunPath,
    out: Annotated[Path, Option(metavar="FILE", help="A .csv, .mat, .npz or .h file.")],
    trial: Annotated[str, Option(metavar="N", help='A number, "best" or "last".')] = "best",
    extras: Annotated[bool, Option("--extras", help="Add the plant's further signals.")] = False,
    as_json: options.Json = False,
) -> None:
    """Write a trial's t, r, u, y and e."""
    from hilctl.journal.results import Results

    with printing(as_json) as output, Results(run) as results:
        if trial in ("best", "last"):
            best = results.best().trial
            number = best if trial == "best" else results.trials - 1
        elif trial.isdecimal():
            number = int(trial)
        else:
            raise InputError(f'--trial is a number, "best" or "last", not "{trial}".')
        results.export(number, out, extras=extras)
        output.show({"trial": number, "file": str(out)}, f"Trial {number} is in {out}")


@commands.command()
def report(
    runs: Annotated[list[Path], Argument(metavar="RUN...", help="Several go side by side.")],
    out: Annotated[Path, Option(metavar="FILE", help="One HTML page that needs no other file.")],
    as_json: options.Json = False,
) -> None:
    """Write a page of a run's plots, settings and events."""
    from hilctl.analysis.report.page import report

    with printing(as_json) as output:
        with progress("plotting"):
            report(runs, out)
        output.show({"file": str(out)}, f"The report is {out}")
