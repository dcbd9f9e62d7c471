"""Commands that find, copy and run experiments."""

import inspect
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from hilctl.cli import options
from hilctl.cli.output import (
    Output,
    aligned,
    following,
    log_to_console,
    printing,
    progress,
    safety_sentence,
    verdict_text,
)
from hilctl.errors import HilctlError, InputError, LimitError, RunStopped, describe
from hilctl.finding import Finding, as_line
from hilctl.journal.record import TrialRecord
from hilctl.safety.console import unblocked

commands = Typer()


@commands.command("list")
def list_installed(as_json: options.Json = False) -> None:
    """List the built-in experiments and the installed plants."""
    from hilctl.experiment.file import builtin_summaries
    from hilctl.plant.protocol import MANUAL, installed

    plants = {MANUAL: "A machine with its own acquisition, driven by ask and tell."}
    for name, entry in sorted(installed("plants").items()):
        try:
            plants[name] = (inspect.getdoc(entry.load()) or "").partition("\n")[0]
        except Exception as error:
            plants[name] = f"It fails to load: {describe(error)}"
    with printing(as_json) as output:
        for kind, rows in [("experiment", builtin_summaries()), ("plant", plants)]:
            if not as_json:
                output.say(f"{kind.capitalize()}s")
            for (name, summary), line in zip(rows.items(), aligned(rows).splitlines(), strict=True):
                output.show({"kind": kind, "name": name, "summary": summary}, f"  {line}")


@commands.command()
def new(
    name: Annotated[
        str, Argument(metavar="NAME", help='"command", "python" or a built-in experiment.')
    ],
    file: Annotated[Path, Argument(metavar="FILE", help="The TOML file to write.")],
) -> None:
    """Write an experiment to edit: a built-in one, or one for your own script or function."""
    from hilctl.experiment.starters import write_starter

    written = write_starter(name, file)
    if len(written) == 1:
        print(f"Wrote {file}. Edit it, then: hilctl run {file}")
    else:
        print(f"Wrote {file} and {written[1]}, which only pretends to be a machine.")
        print(f"Try it, then edit both: hilctl run {file} --arm")


@commands.command()
def check(
    experiment: options.ExperimentName,
    law: options.LawName = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Diagnose the model, the reference and the law before any trial."""
    from hilctl.analysis.check import check
    from hilctl.settings import parse_assignments

    with printing(as_json) as output:
        with progress("checking"):
            changes = parse_assignments(overrides or []) | ({"law.kind": law} if law else {})
            findings = check(experiment, changes)
        for finding in findings:
            title = f"{' ' if finding.ok else '!'} {finding.topic:<17}"
            text = textwrap.fill(
                finding.text, 100, initial_indent=title, subsequent_indent=" " * 19
            )
            output.show(as_line(finding), text)


@commands.command()
def run(
    experiment: options.ExperimentName,
    law: options.LawName = None,
    trials: options.Trials = None,
    seed: options.Seed = None,
    out: Annotated[
        Path | None, Option(metavar="RUN", help="The run's folder. By default a new one in runs/.")
    ] = None,
    report: Annotated[bool, Option(help="Write RUN/report.html at the end.")] = True,
    resume: Annotated[bool, Option("--resume", help="Continue the run in --out.")] = False,
    arm: Annotated[bool, Option("--arm", help="Let hardware move or fire.")] = False,
    carry: options.CarryFrom = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Run the whole loop with no daemon, and write its report."""
    from hilctl.journal.results import Results
    from hilctl.loop import session
    from hilctl.loop.phases import Notice, Phases

    with printing(as_json) as output:
        if resume and out is None:
            raise InputError("--resume needs the run's folder in --out.")
        overrides = _with_stored_seed(out, overrides) if out and resume else overrides
        loaded = options.load(experiment, overrides, law, trials, seed, carry=carry, out=out)
        out = out or options.fresh_folder(Path(experiment).stem)
        output.channels = loaded.task.channels.to_dict()
        phases = Phases(Notice())
        with following(loaded.name, loaded.trials, phases.now) as advance:

            def on_trial(record: TrialRecord) -> None:
                output.trial(record)
                advance(1)

            try:
                session.run_apart(
                    loaded, out, arm=arm, resume=resume, on_trial=on_trial, phases=phases
                )
            except BaseException as error:
                if out.exists() and not isinstance(error, InputError):
                    output.say(f"The trials so far are in {out}")
                    if report and isinstance(error, HilctlError):
                        with suppress(HilctlError):  # the first error is the one to tell
                            _report(out, output)
                    # The verdict knows nothing of a plant's fault, so its advice would mislead.
                    if isinstance(error, RunStopped | LimitError):
                        with suppress(HilctlError), Results(out) as results:
                            _say_verdict(results.verdict(), output)
                raise
        with Results(out) as results:
            best, found = results.best(), results.verdict()
        output.say(f"\nThe best is trial {best.trial}. The results are in {out}")
        if found.ok:
            output.say(f"For its input: hilctl export {out} --trial {best.trial} --out best.csv")
        elif found.topic == "learning":
            output.say(f"To go on, repeat the command with: --out {out} --resume --trials N")
        if report:
            _report(out, output)
        _say_verdict(found, output)


@commands.command()
def serve(
    experiment: options.ExperimentName,
    out: options.NewRun,
    address: options.Address = None,
    events: Annotated[
        str | None, Option(metavar="A", help="Publish events here. By default on a free port.")
    ] = None,
    key: options.Key = None,
    allow: options.Allow = None,
    law: options.LawName = None,
    trials: options.Trials = None,
    seed: options.Seed = None,
    carry: options.CarryFrom = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Start the daemon. An existing RUN is resumed."""
    from hilctl.service import daemon, protocol

    log_to_console()
    with unblocked(), printing(as_json) as output:
        daemon.serve(
            options.load(
                experiment,
                _with_stored_seed(out, overrides),
                law,
                trials,
                seed,
                carry=carry,
                out=out,
            ),
            out,
            address or protocol.DEFAULT_ADDRESS,
            events=events,
            key=key,
            allow=allow or (),
            on_ready=lambda status: output.show(status, ""),
        )


@commands.command("serve-plant")
def serve_plant(
    experiment: options.ExperimentName,
    address: Annotated[str, Option(metavar="A", help="Such as tcp://127.0.0.1:5570.")],
    key: options.Key = None,
    allow: options.Allow = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Offer an experiment's plant to a controller on another computer."""
    from hilctl.service import plant_server
    from hilctl.service.keys import Keys

    log_to_console()
    with unblocked(), printing(as_json) as output:

        def on_ready(bound: str) -> None:
            settings = ["plant.kind=zmq", f"plant.address={bound}"]
            output.show({"address": bound, "set": settings}, f"Serving the plant at {bound}")

        keys = Keys.for_server(key, allow or ())
        plant_server.serve_plant(options.load(experiment, overrides), address, keys, on_ready)


@commands.command()
def safe(
    experiment: options.ExperimentName,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Stop whatever drives the plant, make it safe, and confirm that."""
    from hilctl.experiment.experiment import Experiment
    from hilctl.safety.owner import secure
    from hilctl.settings import parse_assignments

    with printing(as_json) as output:
        try:
            loaded = Experiment.read(experiment, parse_assignments(overrides or []), manual=False)
        except InputError as error:
            raise InputError(
                f"{error}\nNothing was stopped, so the plant may be on. With a run of it, this "
                "needs only the [plant] of a file: hilctl safe RUN --set plant=EXPERIMENT.toml"
            ) from error
        with progress("making the plant safe"):
            confirmed = secure(loaded.plant, loaded.setup)
        output.show({"safe": confirmed}, safety_sentence(confirmed))


@commands.command()
def keys(
    names: Annotated[list[Path], Argument(metavar="NAME...", help="Such as keys/daemon.")],
    as_json: options.Json = False,
) -> None:
    """Make the CURVE keys that an address beyond loopback needs."""
    from hilctl.service.keys import make_keys

    with printing(as_json) as output:
        for public, secret in map(make_keys, names):
            text = f"Hand out {public}, and keep {secret} to yourself."
            output.show({"public": str(public), "secret": str(secret)}, text)


def _say_verdict(found: Finding, output: Output) -> None:
    output.say(f"\n{verdict_text(found.topic, found.text)}")


def _report(run: Path, output: Output) -> None:
    from hilctl.analysis.report.page import report

    report([run], run / "report.html")
    output.say(f"The report is {run / 'report.html'}")


def _with_stored_seed(out: Path, overrides: list[str] | None) -> list[str] | None:
    """A resumed run keeps its seed, unless the command names one."""
    from hilctl.journal.journal import Journal

    if not Journal.exists(out):
        return overrides
    with Journal.open(out) as journal:
        return [f"seed={journal.experiment()['seed']}", *(overrides or [])]
