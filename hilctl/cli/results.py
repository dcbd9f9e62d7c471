"""Commands that read a run."""

import re
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from hilctl.cli import options
from hilctl.cli.output import law_line, printing, progress, verdict_text
from hilctl.errors import InputError
from hilctl.finding import as_line

if TYPE_CHECKING:
    from hilctl.journal.results import Results
    from hilctl.task.channels import Channels

commands = Typer()

_GAINS_SHOWN = 8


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
        channels = results.channels
        output.channels = channels.to_dict()
        records = results.history(attempts=attempts or not as_json)
        for record in records:
            output.trial(record)
            if record.gains and not as_json:
                output.say(_gains_line(record.gains, channels))
        if not records:
            output.say("No trial yet.")


@commands.command()
def verdict(run: options.RunPath, as_json: options.Json = False) -> None:
    """Say what happened in a run, and what to do. Exit with 0 only if it has converged."""
    from hilctl.journal.results import Results

    with printing(as_json) as output, Results(run) as results:
        found = results.verdict()
        output.show(as_line(found), verdict_text(found.topic, found.text))
    if not found.ok:
        raise Exit(1)


@commands.command()
def export(
    run: options.RunPath,
    out: Annotated[Path, Option(metavar="FILE", help="A .csv, .mat, .npz or .h file.")],
    trial: Annotated[str, Option(metavar="N", help='A number, "best" or "last".')] = "best",
    extras: Annotated[bool, Option("--extras", help="Add the plant's further signals.")] = False,
    signals: Annotated[
        list[str] | None,
        Option(metavar="A,B", help="Write only these, such as u, with the time. May repeat."),
    ] = None,
    c_type: Annotated[
        str | None,
        Option(metavar="TYPE", help="Of a .h file: double, float, int8/16/32 or uint8/16/32."),
    ] = None,
    scale: Annotated[
        float | None, Option(metavar="X", help="A .h file holds each value times this.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Write a trial's t, r, u, y and e, or only some of them."""
    from hilctl.journal.export import names_in
    from hilctl.journal.results import Results

    with printing(as_json) as output, Results(run) as results:
        if trial in ("best", "last"):
            number = results.number("best" if trial == "best" else "last")
        elif trial.isdecimal():
            number = int(trial)
        else:
            raise InputError(f'--trial is a number, "best" or "last", not "{trial}".')
        results.export(number, out, extras=extras, signals=signals, c_type=c_type, scale=scale)
        output.show({"trial": number, "file": str(out)}, f"Trial {number} is in {out}")
        if signals is None or any(re.fullmatch(r"u\d*", name) for name in names_in(signals)):
            _warn_of_jumps(results, number)


@commands.command()
def report(
    runs: Annotated[list[Path], Argument(metavar="RUN...", help="Several are overlaid.")],
    out: Annotated[Path, Option(metavar="FILE", help="One HTML page that needs no other file.")],
    as_json: options.Json = False,
) -> None:
    """Write a page of a run's plots, settings and events."""
    from hilctl.analysis.report.page import report

    with printing(as_json) as output:
        with progress("plotting"):
            report(runs, out)
        output.show({"file": str(out)}, f"The report is {out}")


def _gains_line(gains: dict[str, float], channels: "Channels") -> str:
    from hilctl.task.gains import assignments

    pairs = assignments(gains, channels, 6)
    if len(pairs) > _GAINS_SHOWN:
        pairs[_GAINS_SHOWN:] = [f"and {len(pairs) - _GAINS_SHOWN} more with --json"]
    return f"{'':7}This trial had {', '.join(pairs)}"


def _warn_of_jumps(results: "Results", trial: int) -> None:
    from hilctl.settings import convert
    from hilctl.signals.ends import end_jumps
    from hilctl.task.channels import Channels

    if results.settings.get("periodic"):  # its input has no end
        return
    signals = results.signals(trial)
    u, outputs = signals["u"], signals["y"].shape[1]
    channels = convert(results.settings.get("channels", {}), Channels, "channels")
    inputs = channels.filled(u.shape[1], outputs).inputs
    for channel, jump, last in zip(inputs, end_jumps(u), u[-1], strict=True):
        if jump:
            print(
                f"warning: {channel.name} jumps by {channel.show(jump)} in its last samples, and "
                f"ends at {channel.show(last)}. The trial ends before that can show, so a machine "
                "that holds the last value may move. Mend the end before you play this input.",
                file=sys.stderr,
            )
