"""The `study` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option, Typer

from hilctl.cli import options
from hilctl.cli.output import Output, printing, progress
from hilctl.errors import InputError

if TYPE_CHECKING:
    from hilctl.analysis.study_results import Study

commands = Typer()


@commands.command()
def study(
    experiment: options.ExperimentName,
    laws: Annotated[
        list[str] | None, Option("--law", metavar="LAW", help="A law to study. May repeat.")
    ] = None,
    bins: Annotated[int | None, Option(metavar="N", help="Ranges of parameter error.")] = None,
    per_bin: Annotated[int | None, Option(metavar="N", help="Truths in each range.")] = None,
    max_error: Annotated[
        float | None, Option(metavar="E", help="The largest norm of the relative errors.")
    ] = None,
    tolerance: Annotated[
        float | None, Option(metavar="T", help="The NRMSE that counts as converged.")
    ] = None,
    trials: options.Trials = None,
    seed: options.Seed = None,
    out: Annotated[
        Path | None, Option(metavar="FOLDER", help="For the table and plots. By default in runs/.")
    ] = None,
    workers: Annotated[int | None, Option(min=1, metavar="N", help="By default all cores.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this dask.distributed cluster.")
    ] = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Measure how laws converge on truths with random parameter errors."""
    from hilctl.analysis.study import study as run_study
    from hilctl.experiment.experiment import Experiment
    from hilctl.settings import parse_assignments

    out = out or options.fresh_folder(f"study-{Path(experiment).stem}")
    if out.is_file() or (out / "study.csv").exists():
        raise InputError(f"{out} is taken. Choose another --out.")
    flags: dict[str, object] = {
        "study.bins": bins,
        "study.per_bin": per_bin,
        "study.max_error": max_error,
        "study.tolerance": tolerance,
        "study.trials": trials,
        "seed": seed,
    }
    given = {key: value for key, value in flags.items() if value is not None}
    if laws and len(laws) == 1:
        given["law.kind"] = laws[0]  # so that --set law.… applies to it
    with printing(as_json) as output:
        loaded = Experiment.load(experiment, parse_assignments(overrides or []) | given)
        total = loaded.study.bins * loaded.study.per_bin * len(set(laws or [""]))
        with progress("simulating runs", total) as advance:
            result = run_study(
                loaded, laws or (), scheduler=scheduler, workers=workers, on_progress=advance
            )
        _print(result, output)
        result.save(out)
        output.say(f"\nThe plots are in {out / 'study.png'}, and every run in {out / 'study.csv'}")


def _print(result: "Study", output: Output) -> None:
    if output.as_json:
        for line in [*result.by_bin(), *result.summary()]:
            output.show(line, "")
        return
    lines, count = result.by_bin(), len(result.laws)
    output.say(f"{'':17}" + "".join(f"{law:>20}" for law in result.laws))
    output.say(f"{'parameter error':17}" + f"{'converged':>12}{'trials':>8}" * count)
    for first in range(0, len(lines), count):
        span = f"{lines[first]['low']:.3g} to {lines[first]['high']:.3g}"
        output.say(f"{span:17}" + "".join(map(_cells, lines[first : first + count])))
    summary = result.summary()
    output.say(f"{'all':17}" + "".join(map(_cells, summary)))
    if summary[0]["rate"] is not None:
        output.say(f"\nOn the {summary[0]['common']} truths where every law converges:")
    for line in summary:
        if line["rate"] is not None:
            output.say(
                f"  {line['law']}: {line['common_mean_trials']:.1f} trials, "
                f"transient rate {line['rate']:.2f} ± {line['rate_std']:.2f}"
            )


def _cells(line: dict[str, Any]) -> str:
    trials = "" if line["mean_trials"] is None else f"{line['mean_trials']:.1f}"
    return f"{line['converged'] / line['runs']:>12.1%}{trials:>8}"
