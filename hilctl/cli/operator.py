"""The operator's commands, which talk to a daemon."""

from collections.abc import Callable, Mapping
from functools import partial, update_wrapper
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from typer import Argument, Option, Typer

from hilctl.cli import options
from hilctl.cli.output import (
    aligned,
    following,
    law_line,
    printing,
    progress,
    safety_sentence,
    state_line,
    status_text,
)
from hilctl.cli.polling import polled
from hilctl.errors import Aborted, InputError, PlantError
from hilctl.service.client import Client
from hilctl.service.protocol import Message

if TYPE_CHECKING:
    from hilctl.loop.run import Run

commands = Typer()

Offline: TypeAlias = Annotated[
    Path | None, Option("--run", metavar="RUN", help="Act on this run, with no daemon.")
]
Connect: TypeAlias = Callable[..., Client]


def _operator_command(function: Callable[..., None]) -> Callable[..., None]:
    """Register a command, with the options that reach a daemon in place of its first parameter."""

    def command(
        *,
        address: options.Address = None,
        key: options.Key = None,
        server_key: options.ServerKey = None,
        **others: object,
    ) -> None:
        function(partial(Client, address, key=key, server_key=server_key), **others)

    own, shared = (list(signature(f).parameters.values()) for f in (function, command))
    parameters = [*own[1:], *shared[:-1]]
    update_wrapper(command, function)
    command.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in parameters}
    return commands.command()(command)


@_operator_command
def status(daemon: Connect, as_json: options.Json = False) -> None:
    """Show the daemon's state and progress."""
    with printing(as_json) as output, daemon() as client:
        reply = client.status()
        output.show(reply, status_text(reply))


@_operator_command
def step(daemon: Connect, as_json: options.Json = False) -> None:
    """Run one trial, wait for it and print it. Ctrl+C stops the trial."""
    with (
        printing(as_json) as output,
        daemon() as client,
        polled(daemon) as status,
        following("one trial", None, status),
    ):
        try:
            output.channels = _channels(client)
            output.trial_from(client.step)
        except KeyboardInterrupt:
            client.stop()
            outcome = safety_sentence(client.wait_safe().get("safe"))
            raise Aborted(f"interrupted, so the daemon is stopped until reset. {outcome}") from None


@_operator_command
def start(
    daemon: Connect,
    trials: Annotated[
        int | None,
        Option(min=1, metavar="N", help="N more. By default the rest of the experiment."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Begin running trials, and return at once."""
    _command(lambda client: client.start(trials), daemon, as_json)


@_operator_command
def pause(daemon: Connect, as_json: options.Json = False) -> None:
    """Let the trial finish, and begin no other."""
    _command(Client.pause, daemon, as_json)


@_operator_command
def stop(daemon: Connect, as_json: options.Json = False) -> None:
    """Abort the trial and make the plant safe, until reset. It waits for the plant to confirm."""
    with printing(as_json) as output, daemon() as client:
        client.stop()
        try:
            status = client.wait_safe()
        except PlantError:
            output.show(client.status(), "")
            raise
        output.show(status, f"{state_line(status)}\n{safety_sentence(status.get('safe'))}")


@_operator_command
def reset(daemon: Connect, as_json: options.Json = False) -> None:
    """Clear a stop or a fault, and connect to the plant again."""
    _command(Client.reset, daemon, as_json)


@_operator_command
def arm(daemon: Connect, as_json: options.Json = False) -> None:
    """Let hardware move or fire, until the next stop or fault."""
    with printing(as_json) as output, daemon() as client:
        status = client.arm()
        output.show(status, state_line(status))
        if status["hardware"] and status.get("trial_seconds", 0) is None:
            from hilctl.plant.protocol import NO_DEADLINE

            output.say(NO_DEADLINE)


@_operator_command
def preview(
    daemon: Connect,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write the input and the predicted output.")
    ] = None,
    run: Offline = None,
    as_json: options.Json = False,
) -> None:
    """Show the next input, its margins and the predicted error."""
    from hilctl.cli.preview_rows import preview_rows

    with printing(as_json) as output, _target(run, daemon) as target:
        with progress("computing the next input"):
            upcoming = target.preview()
        output.show(upcoming.summary(), aligned(preview_rows(upcoming, _channels(target))))
        if out:
            upcoming.export(out)


@_operator_command
def rollback(
    daemon: Connect,
    trial: Annotated[int, Argument(metavar="N", min=0, help="The trial to continue from.")],
    repeat: Annotated[bool, Option("--repeat", help="Apply its input again first.")] = False,
    run: Offline = None,
    as_json: options.Json = False,
) -> None:
    """Continue from an earlier trial. Nothing is deleted."""
    with printing(as_json) as output, _target(run, daemon) as target:
        target.rollback(trial, repeat=repeat)
        text = (
            f"The next trial {'repeats the input of' if repeat else 'learns from'} trial {trial}."
        )
        output.show({"parent": trial, "repeat": repeat}, text)


@_operator_command
def discard(
    daemon: Connect,
    trial: Annotated[int, Argument(metavar="N", min=0, help="The trial to leave out.")],
    run: Offline = None,
    as_json: options.Json = False,
) -> None:
    """Learn nothing from a trial, for example after a bump. It stays in the history."""
    with printing(as_json) as output, _target(run, daemon) as target:
        target.discard(trial)
        output.show({"discarded": trial}, f"The next input is computed without trial {trial}.")


@_operator_command
def tune(
    daemon: Connect,
    changes: Annotated[list[str], Argument(metavar="KEY=VALUE...", help="Such as gain=0.5.")],
    run: Offline = None,
    as_json: options.Json = False,
) -> None:
    """Change the law's settings from the next trial on."""
    from hilctl.settings import parse_assignments

    with printing(as_json) as output, _target(run, daemon) as target:
        law = target.tune(parse_assignments(changes))
        output.show({"law": law}, law_line(law))


@_operator_command
def watch(
    daemon: Connect,
    web: Annotated[
        bool, Option("--web", help="Serve a live page with controls, and print its address.")
    ] = False,
    run: Annotated[
        Path | None, Option(metavar="RUN", help="With --web: show this run, with no daemon.")
    ] = None,
    port: Annotated[
        int, Option(min=0, max=65535, metavar="N", help="With --web: its port. 0 is any free one.")
    ] = 0,
    as_json: options.Json = False,
) -> None:
    """Follow the trials live, in the terminal or on a web page."""
    from hilctl.cli.watch import follow, serve_page

    with printing(as_json) as output:
        if web:
            serve_page(daemon, run, port, output)
        elif run or port:
            raise InputError("--run and --port are for the page, so add --web.")
        else:
            follow(daemon, output)


@_operator_command
def shutdown(
    daemon: Connect,
    force: Annotated[
        bool, Option("--force", help="End it even if the plant does not confirm that it is safe.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Make the plant safe and end the daemon."""
    with printing(as_json) as output, daemon() as client:
        safe = client.shutdown(force=force).get("safe")
        text = f"{safety_sentence(safe)} The daemon has ended."
        output.show({"state": "closing", "safe": safe}, text)


def _command(send: Callable[[Client], Message], daemon: Connect, as_json: bool) -> None:
    with printing(as_json) as output, daemon() as client:
        status = send(client)
        output.show(status, state_line(status))


def _target(run: Path | None, daemon: Connect) -> "Run | Client":
    if run is None:
        return daemon()
    from hilctl.loop.run import Run

    return Run.open(run)


def _channels(target: "Client | Run") -> Mapping[str, Any]:
    if isinstance(target, Client):
        return target.status().get("channels", {})  # an older daemon has none
    return target.channels.to_dict()
