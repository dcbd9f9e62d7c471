"""The command that fits gains for other moves."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from hilctl.cli import options
from hilctl.cli.output import aligned, printing, progress

commands = Typer()


@commands.command()
def feedforward(
    runs: Annotated[list[Path], Argument(metavar="RUN...", help="Runs of one machine.")],
    out: Annotated[
        Path, Option(metavar="FILE", help="A .toml for hilctl, a .h for C, or a .hal for LinuxCNC.")
    ],
    terms: Annotated[
        str | None, Option(metavar="A,B", help="Such as velocity,friction. By default it chooses.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Fit feedforward gains that suit any move of the machine."""
    from hilctl.analysis.gains.fit import feedforward, feedforward_for_hal

    fit = feedforward_for_hal if out.suffix.lower() == ".hal" else feedforward
    with printing(as_json) as output:
        with progress("fitting"):
            found = fit(runs, None if terms is None else terms.split(","))
        found.save(out)
        rows = {
            name: f"{gain:.6g} ± {found.margins[name]:.2g} {found.units[name]}"
            for name, gain in found.gains.items()
        }
        pairs = zip(found.channels.outputs, found.rms_errors, strict=True)
        errors = ", ".join(f"{channel.show(error)} on {channel.name}" for channel, error in pairs)
        moves = "this move" if found.moves == 1 else f"these {found.moves} moves"
        lines = [
            aligned(rows) or "No term of the reference explains the input.",
            "",
            f"With the gains alone, the model expects an RMS error of {errors} for {moves}.",
            *found.notes,
            f"The feedforward is in {out}",
        ]
        keys = ("gains", "margins", "units", "u0", "rms_errors", "notes")
        output.show(
            {key: getattr(found, key) for key in keys} | {"file": str(out)}, "\n".join(lines)
        )
