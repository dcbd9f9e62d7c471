"""The built-in machines' commands. They import what they need when they run."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from hilctl.plugin import aligned, printing, progress

commands = Typer()


@commands.command("identify-ejet")
def identify_ejet(
    records: Annotated[
        list[Path],
        Argument(
            metavar="RECORD...",
            help="Runs, or tables from `hilctl vision` named as in shot3_1300V_2.0ms.csv.",
        ),
    ],
    out: Annotated[
        Path, Option(metavar="FILE", help="For the [model] and the truth's parameters.")
    ],
    overrides: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="A known constant, such as viscosity=0.3."),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON Lines.")] = False,
) -> None:
    """Fit the e-jet models to recorded shots, and judge them on shots held apart."""
    from hilctl.plugin import parse_assignments
    from hilctl_plants.ejet.identification import identify_ejet

    with printing(as_json) as show:
        with progress("fitting"):
            found = identify_ejet(records, **parse_assignments(overrides or []))
        found.save(out)
        shown = found.printer | {f"model: {name}": value for name, value in found.model.items()}
        lines = [
            aligned({name: f"{value:.4g}" for name, value in shown.items()}),
            "\nOn the shots held apart:",
            aligned({name: f"{value:.3g}" for name, value in found.errors.items()}),
            f"\nThe models are in {out}",
        ]
        show(vars(found), "\n".join(lines))
