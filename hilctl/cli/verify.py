"""The command that checks a machine against a run."""

import textwrap
from pathlib import Path
from typing import Annotated

from typer import Exit, Option, Typer

from hilctl.cli import options
from hilctl.cli.output import following, printing
from hilctl.finding import as_line
from hilctl.journal.record import TrialRecord

commands = Typer()


@commands.command()
def verify(
    experiment: options.ExperimentName,
    run: Annotated[
        Path, Option("--from", metavar="RUN", help="The run to compare with. It is not changed.")
    ],
    trials: Annotated[int, Option(min=1, metavar="N", help="How often to play the input.")] = 3,
    tolerance: Annotated[
        float, Option(metavar="X", help="Allow this many times the error that there was.")
    ] = 2.0,
    arm: Annotated[bool, Option("--arm", help="Let hardware move or fire.")] = False,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Play a run's best input again. Exit with 0 only if it still works as it did."""
    from hilctl.experiment.experiment import Experiment
    from hilctl.loop import verification
    from hilctl.loop.phases import Notice, Phases
    from hilctl.settings import parse_assignments

    with printing(as_json) as output:
        changes = parse_assignments(overrides or [])
        # No law is used, so none has to suit the model.
        with options.offering(run, experiment, changes):
            loaded = Experiment.read(experiment, changes, manual=False, driven=True)
        output.channels = loaded.task.channels.to_dict()
        phases = Phases(Notice())
        with following(loaded.name, trials, phases.now) as advance:

            def on_trial(record: TrialRecord) -> None:
                output.trial(record)
                advance(1)

            found = verification.verify(
                loaded,
                run,
                trials=trials,
                tolerance=tolerance,
                arm=arm,
                on_trial=on_trial,
                phases=phases,
            )
        paragraphs = f"{found.topic}: {found.text}".splitlines()
        lines = [textwrap.fill(paragraph, 100) for paragraph in paragraphs]
        output.show(as_line(found), "\n".join(["", *lines]))
    if not found.ok:
        raise Exit(1)
